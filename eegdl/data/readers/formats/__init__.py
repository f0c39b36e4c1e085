"""One module per file format. Each reads a file as it is stored, and decides nothing."""
