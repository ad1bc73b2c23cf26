"""A module for each file format, and tables/ for people's own."""
