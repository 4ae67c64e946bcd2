"""Functional Mock-up Units."""

from cosim_units.external.fmu.unit import Fmu

__all__ = ["Fmu"]
