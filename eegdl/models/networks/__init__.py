"""The networks, one per file, and the classifier that scores whole trials with them."""
