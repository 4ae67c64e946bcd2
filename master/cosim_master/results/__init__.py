"""The results folder: writing it during a run, and reading it afterwards."""
