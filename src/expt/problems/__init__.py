"""What a plan may change and what it costs: the interface, then a folder for each problem."""
