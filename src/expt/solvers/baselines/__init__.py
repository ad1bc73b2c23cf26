"""General methods for a new one to beat. Each uses the problem's prior only for its first draw."""
