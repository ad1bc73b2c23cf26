"""The methods: their interface, their result, the one driver, then a file for each."""
