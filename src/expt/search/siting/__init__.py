"""Improving a siting plan."""
