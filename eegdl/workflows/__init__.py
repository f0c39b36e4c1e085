"""Commands that join several layers."""
