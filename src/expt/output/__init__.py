"""What the user gets: the run folder, the terminal, plots, pages and MLflow records."""
