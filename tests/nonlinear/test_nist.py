"""NIST's certified fits, with SciPy as the measure of the cost and as a second opinion."""

import numpy as np

from benchmarks.nonlinear import nist_fits


def test_the_certified_values_are_found_for_no_more_calls_than_scipy_takes(data):
    fits = list(nist_fits(data / "nist"))
    assert len(fits) == 54
    assert sum(fit.converged and fit.digits >= 4 for fit in fits) >= 53
    assert max(fit.later_gain for fit in fits if fit.converged) < 0.01
    assert np.mean([np.log(fit.calls / fit.scipy_calls) for fit in fits]) < 0
