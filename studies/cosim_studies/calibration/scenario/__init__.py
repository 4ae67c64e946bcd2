"""Calibration of any scenario against its meters."""
