"""Turns a unit or a scenario into an FMU. The FMU runs these modules too, so their names must stay."""
