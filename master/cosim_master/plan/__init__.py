"""A checked scenario in the form the engine runs: nodes, what feeds them, and the order of their steps."""
