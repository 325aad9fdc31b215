"""The built-in stop criteria."""
