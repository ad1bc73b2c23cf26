"""What is given: the typed networks, their topology and checks, and the built-in data."""
