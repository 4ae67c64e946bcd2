"""A predictive controller that tries settings on a copy of the system."""
