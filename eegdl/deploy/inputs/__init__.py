"""Whatever a user hands to a model: files, folders, MNE objects and arrays, and their settings."""
