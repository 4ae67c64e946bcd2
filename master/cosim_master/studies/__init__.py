"""Studies: protocols and calibrations made of several runs."""
