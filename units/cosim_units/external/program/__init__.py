"""A unit in any language, behind the messages of ``cosim.wire``."""

from cosim_units.external.program.unit import Program

__all__ = ["Program"]
