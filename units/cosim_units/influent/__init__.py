"""The influent of a plant: the benchmarks' files, and the empirical model of Langeveld et al. (2017)."""
