"""Turns a unit or a scenario into an FMU."""
