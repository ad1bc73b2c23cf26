"""Profiles: from a table with a row for each step, to the factors that a grid's loads and generators follow."""
