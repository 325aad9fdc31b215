"""The four interfaces, the state of a run and the iteration engine."""
