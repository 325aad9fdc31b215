"""Operators from matrices, functions and executors, and checks of them."""
