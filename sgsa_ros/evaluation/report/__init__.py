"""A verdict in words and pictures."""
