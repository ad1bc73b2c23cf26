"""Operating cases and limits: a grid solved in each case, what it breaks, and its tables."""
