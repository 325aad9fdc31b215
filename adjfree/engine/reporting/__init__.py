"""Telling the user how a run goes and how it ended."""
