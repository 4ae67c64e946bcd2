"""Storage tanks."""
