"""The state of a run, and the four jobs around it: calling A, stepping, judging and reporting."""
