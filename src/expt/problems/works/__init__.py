"""The cheapest works for one set of cases. The costs reinforcement, connection and investment all stand on it."""
