"""Where recordings come from: one module a source."""
