"""Writes results in the formats of spreadsheets and of other simulators."""
