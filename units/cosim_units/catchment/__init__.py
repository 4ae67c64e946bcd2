"""Sub-catchments: dry-weather sources, runoff and infiltration."""
