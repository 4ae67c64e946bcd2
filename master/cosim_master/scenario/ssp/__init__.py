"""Reads an SSP, a zipped system of FMUs, as a scenario. The FMUs stay in the archive."""

from cosim_master.scenario.ssp.system import read_ssp

__all__ = ["read_ssp"]
