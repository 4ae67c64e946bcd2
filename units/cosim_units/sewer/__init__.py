"""Transport, junctions, splits and conversion between component sets."""
