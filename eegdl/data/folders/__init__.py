"""Which recordings a folder or manifest holds, and whose they are."""
