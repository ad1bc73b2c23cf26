"""Reinforcement: the cheapest measures that keep every limit in every planning case."""
