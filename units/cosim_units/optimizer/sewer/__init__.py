"""Steers the links of a whole sewer network, with a ``sewer-network`` as the model."""
