"""Improving an expansion plan."""
