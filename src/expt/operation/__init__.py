"""Snapshots, criteria and the one assessment of a grid, and what stands on them: hosting capacity and tables."""
