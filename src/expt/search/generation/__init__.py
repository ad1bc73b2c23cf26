"""Improving a plan of generators."""
