"""What flows into a sewer network: dry-weather flow, surface runoff and RDII, by the methods of SWMM."""

from cosim_units.hydrology.hydrology import DRY_WEATHER, RDII, RUNOFF, Hydrology
from cosim_units.hydrology.parameters import HydrologyParameters, Inflows, gauges_of, problems

__all__ = ["DRY_WEATHER", "RDII", "RUNOFF", "Hydrology", "HydrologyParameters", "Inflows", "gauges_of", "problems"]
