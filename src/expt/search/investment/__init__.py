"""The search for works over the years."""
