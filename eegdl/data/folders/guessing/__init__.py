"""What the names in a folder may say about people and labels, and whether that is sure."""
