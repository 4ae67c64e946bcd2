"""Observers that sum a run up in a few figures."""
