"""The least-squares model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dust_ros.arrays import Array, root
from dust_ros.estimation.regression import Regression
from dust_ros.system import Lags, LinearSystem

INTEGRATOR_SIGMAS = 4.0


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

    def dc_gain(self) -> Array | None:
        """The steady-state gain ``(n, m)``, or None where the data cannot tell a pole from an integrator.

        ``I - A(1)`` is the sum of the state coefficients taken from I. It counts as singular when an error
        of ``INTEGRATOR_SIGMAS`` standard deviations in those coefficients would make it so.
        """
        n, m = len(self.coefficients), self.data.inputs
        rest = self.lags.at_rest
        by_state = np.array([np.r_[np.zeros(m), rest(unit, np.zeros(m))] for unit in np.eye(n)]).T
        by_input = np.array([np.r_[unit, rest(np.zeros(n), unit)] for unit in np.eye(m)]).T
        columns = len(by_state)
        try:
            settle = np.linalg.inv(np.eye(n) - self.coefficients[:, :columns] @ by_state)
        except np.linalg.LinAlgError:
            return None
        noise = self.noise + np.diag(self.data.resolution**2)
        sensitivity = np.linalg.norm(self.weight[:, :columns] @ by_state @ settle @ root(noise), 2)
        if sensitivity * INTEGRATOR_SIGMAS >= 1:
            return None
        return settle @ self.coefficients[:, :columns] @ by_input

    def errors(self, data: Regression) -> Array:
        """The one-step prediction errors on any rows with the same lags, ``(T, n)``."""
        return data.successors - data.regressors @ self.coefficients.T


def fit_model(data: Regression) -> Model:
    """Least squares by QR. The regressors must have full rank.

    With ``[Z' X1'] = Q [[R11, R12], [0, R22]]``: ``Theta' = inv(R11) R12``, ``W = inv(R11)'`` and
    ``V = R22' R22``.
    """
    p = data.regressors.shape[1]
    R = data.factor
    coefficients = np.linalg.solve(R[:p, :p], R[:p, p:]).T
    return Model(data, coefficients, np.linalg.inv(R[:p, :p]).T, R[p:, p:].T @ R[p:, p:])
