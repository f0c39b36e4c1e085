"""Code from outside eegdl: how it is named, loaded and trusted, and how an edit is noticed."""
