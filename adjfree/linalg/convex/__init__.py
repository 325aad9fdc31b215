"""Least squares with bounds and penalties, for a matrix whose transpose is known.

The loops are our own because the libraries' cannot serve a run with budgets and a verdict.
SciPy's `nnls` and `lsq_linear` take no start and give no x until they end. Its L-BFGS-B judges
steps by the objective, whose rounding hides the last digits of the gradient. PyProximal's methods
need step lengths from the user, and have no test of optimality. `benchmarks/penalties.py` times
them against these.
"""
