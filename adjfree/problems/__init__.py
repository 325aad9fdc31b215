"""Least-squares problems that the command line can name."""
