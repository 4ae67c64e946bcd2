"""Transport, junctions and splits."""
