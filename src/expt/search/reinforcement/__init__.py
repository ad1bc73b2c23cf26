"""Improving a reinforcement plan."""
