"""The front door: checks input, builds the parts, returns the result."""
