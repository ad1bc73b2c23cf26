"""The state of a network as it stands: nothing is chosen."""
