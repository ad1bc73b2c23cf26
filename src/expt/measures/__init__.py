"""What a plan may do to a grid: for each measure what may change, its price, its genes, and the grid afterwards."""
