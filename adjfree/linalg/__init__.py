"""Plain functions on arrays and linear operators, which know nothing of a run."""
