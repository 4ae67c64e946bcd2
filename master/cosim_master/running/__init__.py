"""The life of a run: its processes, its folder, its checkpoints and its end."""
