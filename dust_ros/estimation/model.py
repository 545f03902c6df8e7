"""The least-squares model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dust_ros.arrays import Array, triangular
from dust_ros.estimation.regression import Regression
from dust_ros.system import Lags, LinearSystem


@dataclass(frozen=True, eq=False)
class Model:
    """The estimate of ``x_(k+1) = coefficients z_k + noise`` with ``z_k = [u_k; s_k; 1]``."""

    data: Regression
    coefficients: Array  # Theta, (n, p)
    weight: Array  # W, (p, p), with W'W = inv(Z Z')
    scatter: Array  # V, (n, n): the sum of the residuals' outer products

    @property
    def lags(self) -> Lags:
        return self.data.lags

    @property
    def samples(self) -> int:
        return len(self.data)

    @property
    def noise(self) -> Array:
        """The unbiased estimate of the noise covariance."""
        return self.scatter / (self.samples - len(self.weight))

    @cached_property
    def system(self) -> LinearSystem:
        """The model as a system of the stacked state."""
        return LinearSystem.stacked(self.coefficients, self.noise, self.lags, self.data.inputs)

    @cached_property
    def residuals(self) -> Array:
        return self.errors(self.data)

    def errors(self, data: Regression) -> Array:
        """The one-step prediction errors on any rows with the same lags, ``(T, n)``."""
        return data.successors - data.regressors @ self.coefficients.T


def fit_model(data: Regression) -> Model:
    """Least squares by QR. The regressors must have full rank.

    With ``[Z' X1'] = Q [[R11, R12], [0, R22]]``: ``Theta' = inv(R11) R12``, ``W = inv(R11)'`` and
    ``V = R22' R22``.
    """
    p = data.regressors.shape[1]
    R = triangular(np.hstack([data.regressors, data.successors]))
    coefficients = np.linalg.solve(R[:p, :p], R[:p, p:]).T
    return Model(data, coefficients, np.linalg.inv(R[:p, :p]).T, R[p:, p:].T @ R[p:, p:])
