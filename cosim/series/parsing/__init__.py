"""Turns the bytes of a data file into times and columns of numbers. What they mean is settled one level up."""
