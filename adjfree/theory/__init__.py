"""What the convergence theorems predict, for small explicit matrices.

The theorems are those of Lorenz, Schneppe and Tondji, "Linearly convergent adjoint free solution
of least squares problems by random descent" (arXiv:2306.01946). Throughout, σ_min is the smallest
*positive* singular value, and an error is the distance to the nearest least-squares solution.
"""

from adjfree.theory.errors import error_rate, noise_bound, optimal_step
from adjfree.theory.m import m_bounds, m_matrix
from adjfree.theory.residuals import residual_rate, sublinear_bound
from adjfree.theory.singular import singular_errors, singular_factors

__all__ = [
    "error_rate",
    "m_bounds",
    "m_matrix",
    "noise_bound",
    "optimal_step",
    "residual_rate",
    "singular_errors",
    "singular_factors",
    "sublinear_bound",
]
