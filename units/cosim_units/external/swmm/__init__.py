"""EPA SWMM."""

from cosim_units.external.swmm.unit import Swmm

__all__ = ["Swmm"]
