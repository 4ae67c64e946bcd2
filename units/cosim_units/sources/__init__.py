"""Sources that any scenario may use: signals, water and rain, from a file or made up."""
