"""The networks, one a file, and the classifier that scores whole trials with them."""
