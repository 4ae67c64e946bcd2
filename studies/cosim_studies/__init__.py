"""Jobs made of runs and models, each beside its command."""
