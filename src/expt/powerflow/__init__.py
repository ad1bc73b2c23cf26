"""Balanced radial AC power flow: over a batch in JAX, and for one network in NumPy."""

import expt.compilation  # noqa: F401
