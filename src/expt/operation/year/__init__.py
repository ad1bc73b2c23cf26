"""A year of profiles: its keys, its steps as snapshots, and what a grid does in all of them."""
