"""A module for each file format, with its `FORMAT`. The modules that are named after it are its parts."""
