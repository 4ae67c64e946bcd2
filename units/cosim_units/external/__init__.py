"""Other simulators and real controllers. Importing a module here needs no extra."""
