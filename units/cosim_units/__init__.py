"""The models, one folder for each subsystem. A scenario names them by their registered type."""

import cosim_master.moved  # noqa: F401 - the one import against the layers
