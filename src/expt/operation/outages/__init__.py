"""Each route and transformer taken out in turn, and how its customers are fed again."""
