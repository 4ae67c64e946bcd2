"""One module for each command. Importing a module adds its command to `cosim_master.cli.app`."""
