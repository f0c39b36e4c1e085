"""Finding the same signal in two places, by its content."""
