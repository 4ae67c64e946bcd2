"""The protocols of published benchmarks."""
