"""Networks, comparison pipelines and their registry."""
