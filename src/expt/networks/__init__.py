"""What is given: the typed networks, their checks, a reader for each format and the built-in data."""
