"""Says what a data file, an FMU or a unit is, without running a scenario."""
