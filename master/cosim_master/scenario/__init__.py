"""From a scenario file to a checked plan. Every error is found at once, before anything runs."""
