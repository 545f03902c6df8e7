"""Quantiles of the extreme eigenvalues of Wishart matrices, by quadrature and with no sampling.

The n eigenvalues of these ensembles have a density proportional to ``prod w(x_i) prod |x_i - x_j|``. By
de Bruijn's identity, the chance that all lie in an interval is proportional to the Pfaffian of
``A_ij = integral of sign(y - x) f_i(x) f_j(y)`` over it, where ``f_i`` is ``w`` times a polynomial of degree
i. Orthonormal ``f_i`` keep that stable for any n. Results are rounded to the safe side of a fine grid.
"""

import bisect
from functools import lru_cache

import numpy as np
from scipy.special import gammaincinv

from dust_ros.arrays import Array

_GRID = 3000


@lru_cache(maxsize=256)
def largest_root(n: int, p: float, dof: float, risk: float) -> float:
    """The value that Roy's largest root passes with probability at most ``risk``.

    The root is the largest eigenvalue of ``inv(V) H`` for independent n x n matrices ``H ~ Wishart(p, I)``
    and ``V ~ Wishart(dof, I)``.
    """
    if p < n:
        n, p, dof = int(p), n, dof + p - n
    (h_low, h_high), (v_low, v_high) = _support(n, p), _support(n, dof)
    roots = np.geomspace(h_low / v_high, h_high / v_low, _GRID)
    log_weight = (p - n + 1) / 2 * np.log(roots) - ((p + dof) / 2 - n + 1) * np.log1p(roots)
    return float(roots[_first_cover(roots / (1 + roots), log_weight, n, 1 - risk)])


@lru_cache(maxsize=256)
def smallest_eigenvalue(n: int, dof: float, risk: float) -> float:
    """The value that the least eigenvalue of ``Wishart(dof, I_n)`` falls below with at most this risk."""
    values = np.geomspace(*_support(n, dof), _GRID)[::-1]
    log_weight = (dof - n + 1) / 2 * np.log(values) - values / 2
    return float(values[_first_cover(values, log_weight, n, 1 - risk)])


def _support(n: int, dof: float) -> tuple[float, float]:
    """An interval that holds every eigenvalue of ``Wishart(dof, I_n)`` but for a chance near 1e-12."""
    by_trace = 2 * gammaincinv((dof - n + 1) / 2, 1e-12 / n) / n
    margin = np.sqrt(n) + 7.5
    return max(by_trace, max(np.sqrt(dof) - margin, 0.0) ** 2), (np.sqrt(dof) + margin) ** 2


def _first_cover(x: Array, log_weight: Array, n: int, level: float) -> int:
    """The first grid point such that all eigenvalues lie before it with probability ``level``."""
    f = np.empty((n, len(x)))
    column = np.exp(log_weight - log_weight.max())
    x = x - np.average(x, weights=column)
    for degree in range(n):
        for _ in range(2):  # once is not enough to stay orthogonal
            column = column - (f[:degree] @ column) @ f[:degree]
        f[degree] = column / np.linalg.norm(column)
        column = x * f[degree]
    integrals = np.cumsum(f, axis=1)

    def log_pfaffian(count: int) -> float:
        A = integrals[:, :count] @ f[:, :count].T
        if n % 2:
            A = np.pad(A, (0, 1))
            A[:n, n] = integrals[:, count - 1]
        return float(np.linalg.slogdet(A - A.T)[1]) / 2

    wanted = log_pfaffian(len(x)) + np.log(level)
    return bisect.bisect_left(range(len(x)), wanted, lo=1, hi=len(x) - 1, key=log_pfaffian)
