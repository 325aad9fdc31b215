"""LSMR, one step at a time. SciPy's can be neither watched nor resumed.

Golub-Kahan bidiagonalisation, with the y that minimises ‖Bᴴ r‖ in each Krylov space. The names
are those of Fong and Saunders, SIAM J. Sci. Comput. 33 (2011), sections 2.6 and 3.2.
"""

import math
import weakref
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from adjfree.linalg.arrays import Array, divided, norm
from adjfree.linalg.matrix import Matrix


class Lsmr:
    """min ‖B y − right‖ from y = 0, where B = A / scales, column by column.

    x is start + y / scales. The norms are those of the recurrences, which fall below rounding.
    """

    def __init__(
        self, A: Matrix, right: Array, scales: Array | float, start: Array | float = 0.0
    ) -> None:
        self._start = start
        self._A, self._scales, self._size = A, scales, norm(right)
        self._y = np.zeros(A.shape[1], A.dtype)
        self.steps = 0
        self.residual_norm = self._size
        self.gradient = math.inf if self._size else 0.0  # ‖Bᴴ r‖ / ‖r‖
        self.matrix_norm = 0.0  # ‖B‖₂, from below and within a factor of about two
        # Through a proxy, so that a run that is dropped frees its vectors at once.
        self._recurrence = Lsmr._iterate(weakref.proxy(self), divided(right, self._size or 1.0))

    @property
    def x(self) -> Array:
        return self._start + self._y / self._scales * self._size

    @property
    def y_norm(self) -> float:
        return norm(self._y) * self._size

    def step(self) -> None:
        self.steps += 1
        next(self._recurrence)

    def close(self) -> None:
        """Free the vectors of the recurrence. x stays."""
        self._recurrence = iter(())

    def _iterate(self, u: Array) -> Iterator[None]:
        A, scales = self._A, self._scales
        add = linalg.get_blas_funcs("axpy", [u])  # add(x, y, a=a) is y += a x, with no temporary
        v = A.adjoint(u) / scales
        alpha = _normalise(v)
        h, h_bar = v.copy(), np.zeros_like(v)
        alpha_bar = zeta_bar = alpha
        rho = rho_bar = c_bar = rho_dot = beta_ddot = 1.0
        s_bar = zeta = beta_dot = tau_tilde = theta_tilde = 0.0
        while alpha:
            u *= -alpha
            u = add(A.apply(v / scales), u)
            beta = _normalise(u)
            self.matrix_norm = max(self.matrix_norm, math.hypot(alpha, beta))
            v *= -beta
            v = add(A.adjoint(u) / scales, v)
            alpha = _normalise(v)

            rho_old, rho_bar_old, zeta_old = rho, rho_bar, zeta
            c, s, rho = _rotation(alpha_bar, beta)
            theta, alpha_bar = s * alpha, c * alpha
            theta_bar = s_bar * rho
            c_bar, s_bar, rho_bar = _rotation(c_bar * rho, theta)
            zeta, zeta_bar = c_bar * zeta_bar, -s_bar * zeta_bar

            h_bar *= -theta_bar * rho / (rho_old * rho_bar_old)
            h_bar += h
            self._y = add(h_bar, self._y, a=zeta / (rho * rho_bar))
            h *= -theta / rho
            h += v

            beta_hat, beta_ddot = c * beta_ddot, -s * beta_ddot
            c_tilde, s_tilde, rho_tilde = _rotation(rho_dot, theta_bar)
            tau_tilde = (zeta_old - theta_tilde * tau_tilde) / rho_tilde
            theta_tilde, rho_dot = s_tilde * rho_bar, c_tilde * rho_bar
            beta_dot = c_tilde * beta_hat - s_tilde * beta_dot
            rest = math.hypot(beta_dot - (zeta - theta_tilde * tau_tilde) / rho_dot, beta_ddot)
            self.residual_norm = rest * self._size
            self.gradient = abs(zeta_bar) / rest if rest else 0.0
            yield
        self.gradient = 0.0
        yield


def _normalise(vector: Array) -> float:
    """Scale to length 1 in place, and return the length it had."""
    length = norm(vector)
    if length < np.finfo(vector.dtype).tiny:
        return 0.0
    vector *= 1 / length
    return length


def _rotation(a: float, b: float) -> tuple[float, float, float]:
    """The cosine and sine that take (a, b) to (r, 0), and r."""
    r = math.hypot(a, b)
    return a / r, b / r, r
