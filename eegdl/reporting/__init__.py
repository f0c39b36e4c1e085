"""The report, the methods paragraph, tables and figures."""
