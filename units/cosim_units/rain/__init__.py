"""Rain, from a record or generated."""
