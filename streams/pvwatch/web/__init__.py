"""The built-in, read-only web page."""
