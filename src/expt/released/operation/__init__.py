"""Modules of `expt.operation` in version 0.2."""
