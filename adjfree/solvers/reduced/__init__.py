"""Solving in a reduced basis: its images, the fit of its coefficients, and its surrogate."""
