"""Comparing solvers from their stored runs: the statistics, the tables of a paper and its figures."""
