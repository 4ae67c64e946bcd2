"""Sources of signals and of water."""
