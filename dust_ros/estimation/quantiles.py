"""Quantiles of the extreme eigenvalues of Wishart matrices, by quadrature and with no sampling.

The n eigenvalues of these ensembles have a density proportional to ``prod w(x_i) prod |x_i - x_j|``. By
de Bruijn's identity, the chance that all lie in an interval is proportional to the Pfaffian of
``A_ij = integral of sign(y - x) f_i(x) f_j(y)`` over it, where ``f_i`` is ``w`` times a polynomial of degree
i. Orthonormal ``f_i`` keep that stable for any n. Results are rounded to the safe side of a fine grid.

The grids are geometric, so each weight ``w`` below includes the Jacobian of the logarithm.
"""

import bisect
from functools import lru_cache

import numpy as np
from scipy.special import gammaincinv

from dust_ros.arrays import Array

_GRID_POINTS = 3000
"""More points would round a quantile less, and take longer."""
_NEGLECTED_CHANCE = 1e-12
"""An eigenvalue lies outside the grid with about this chance, which is far below any risk."""
_TAIL_SIGMAS = 7.5
"""A Gaussian tail bound ``exp(-t^2 / 2)`` falls below that chance at this t."""


@lru_cache(maxsize=256)
def largest_root(n: int, p: float, dof: float, risk: float) -> float:
    """An upper quantile of Roy's largest root, which is the largest eigenvalue of ``inv(V) H``.

    Args:
        n: The size of the independent matrices ``H`` and ``V``.
        p: The degrees of freedom of ``H ~ Wishart(p, I)``.
        dof: Those of ``V ~ Wishart(dof, I)``.
        risk: A probability.

    Returns:
        The value that the root exceeds with probability at most ``risk``.
    """
    if p < n:  # H is singular, and the roots that are not zero are those of a smaller problem
        return largest_root(int(p), n, dof + p - n, risk)
    h_low, h_high = _support(n, p)
    v_low, v_high = _support(n, dof)
    roots = np.geomspace(h_low / v_high, h_high / v_low, _GRID_POINTS)
    # root / (1 + root) is an eigenvalue of inv(H + V) H, and those form the Jacobi ensemble.
    log_weight = (p - n + 1) / 2 * np.log(roots) - ((p + dof) / 2 - n + 1) * np.log1p(roots)
    return float(roots[_quantile_index(roots / (1 + roots), log_weight, n, 1 - risk)])


@lru_cache(maxsize=256)
def smallest_eigenvalue(n: int, dof: float, risk: float) -> float:
    """A lower quantile of the smallest eigenvalue of ``Wishart(dof, I)``.

    Args:
        n: The size of the matrix.
        dof: Its degrees of freedom.
        risk: A probability.

    Returns:
        The value that the eigenvalue falls below with probability at most ``risk``.
    """
    low, high = _support(n, dof)
    values = np.geomspace(low, high, _GRID_POINTS)[::-1]  # descending, so that "before" means "above"
    log_weight = (dof - n + 1) / 2 * np.log(values) - values / 2
    return float(values[_quantile_index(values, log_weight, n, 1 - risk)])


def _support(n: int, dof: float) -> tuple[float, float]:
    """An interval that holds every eigenvalue of ``Wishart(dof, I_n)``, but for about ``_NEGLECTED_CHANCE``."""
    # The singular values of a Gaussian matrix lie within sqrt(n) + t of sqrt(dof), but for a Gaussian tail in t.
    margin = np.sqrt(n) + _TAIL_SIGMAS
    low = max(np.sqrt(dof) - margin, 0.0) ** 2
    high = (np.sqrt(dof) + margin) ** 2
    # With few degrees of freedom that reaches zero. The trace of the inverse, a sum of n inverse chi-squares, does not.
    low_by_trace = 2 * gammaincinv((dof - n + 1) / 2, _NEGLECTED_CHANCE / n) / n
    return max(low_by_trace, low), high


def _quantile_index(x: Array, log_weight: Array, n: int, level: float) -> int:
    """The first point of the grid ``x`` such that all n eigenvalues lie before it with probability ``level``."""
    f = _orthonormal_functions(x, log_weight, n)
    integrals = np.cumsum(f, axis=1)

    def log_pfaffian(count: int) -> float:
        """Of the interval of the first ``count`` points. A Pfaffian is the square root of the determinant."""
        A = integrals[:, :count] @ f[:, :count].T
        if n % 2:  # a Pfaffian needs an even size, so the identity borders the matrix with the single integrals
            A = np.pad(A, (0, 1))
            A[:n, n] = integrals[:, count - 1]
        return float(np.linalg.slogdet(A - A.T)[1]) / 2

    wanted = log_pfaffian(len(x)) + np.log(level)
    return bisect.bisect_left(range(len(x)), wanted, lo=1, hi=len(x) - 1, key=log_pfaffian)


def _orthonormal_functions(x: Array, log_weight: Array, n: int) -> Array:
    """The weight times polynomials in ``x`` of degrees 0 to n - 1, by Gram-Schmidt, ``(n, points)``."""
    f = np.empty((n, len(x)))
    function = np.exp(log_weight - log_weight.max())
    centred = x - np.average(x, weights=function)
    for degree in range(n):
        for _ in range(2):  # once is not enough to stay orthogonal
            function = function - (f[:degree] @ function) @ f[:degree]
        f[degree] = function / np.linalg.norm(function)
        function = centred * f[degree]
    return f
