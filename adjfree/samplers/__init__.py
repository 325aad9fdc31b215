"""The built-in sources of directions."""
