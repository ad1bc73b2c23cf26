"""Expansion in stages: what to build, and when."""
