"""What can be asked for: a run with its repeats, a sweep, a tuning study, and the papers' tables."""
