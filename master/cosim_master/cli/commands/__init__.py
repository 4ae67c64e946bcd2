"""The master's own commands. Like anyone's, they are found through the entry-point group ``cosim.commands``."""
