"""Improving a capacitor plan."""
