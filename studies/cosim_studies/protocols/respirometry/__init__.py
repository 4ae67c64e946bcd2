"""The benchmark for respirometry-based control of Spanjers et al. (1998)."""
