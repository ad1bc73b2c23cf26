"""Improving a p-median plan, and bounds on it."""
