"""Array maths with no input or output."""
