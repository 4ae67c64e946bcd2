"""What the units for real controllers share."""
