"""The models, one folder for each subsystem. A scenario names them by their registered type."""
