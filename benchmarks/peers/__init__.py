"""Scripts that run a workload on another tool, in that tool's own environment."""
