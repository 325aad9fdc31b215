"""Deciding whether a run has converged, from measurements against A."""
