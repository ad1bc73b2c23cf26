"""The search for plans in stages."""
