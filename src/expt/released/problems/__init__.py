"""Modules of `expt.problems` in version 0.2."""
