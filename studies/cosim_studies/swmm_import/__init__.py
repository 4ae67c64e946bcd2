"""From a SWMM file to a fast model and a predictive controller."""
