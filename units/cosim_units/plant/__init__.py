"""Treatment plants."""
