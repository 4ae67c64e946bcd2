"""A whole sewer network as stores joined by flow curves."""
