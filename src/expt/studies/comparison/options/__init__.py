"""Single runs on one network, as options side by side: their works, prices, losses and least margins."""
