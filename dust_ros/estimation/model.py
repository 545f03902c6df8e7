"""The least-squares model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dust_ros.arrays import Array, root, spread, triangular
from dust_ros.estimation.regression import Regression
from dust_ros.system import Lags, LinearSystem
from dust_ros.terms import NonlinearSystem, Term

INTEGRATOR_SIGMAS = 4.0
NOISE_FLOOR = 0.01
"""A combination of residuals with less than this share of their variance is too small to judge by."""


@dataclass(frozen=True, eq=False)
class Model:
    """The estimate of ``x_(k+1) = coefficients z_k + noise`` with ``z_k = [u_k; s_k; 1; terms]``."""

    data: Regression
    coefficients: Array  # Theta, (n, p)
    weight: Array  # W, (p, p), with W'W = inv(Z Z')
    scatter: Array  # V, (n, n): the sum of the residuals' outer products

    @property
    def lags(self) -> Lags:
        return self.data.lags

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.data.terms

    @property
    def samples(self) -> int:
        return len(self.data)

    @property
    def noise(self) -> Array:
        """The unbiased estimate of the noise covariance."""
        return self.scatter / (self.samples - len(self.weight))

    @cached_property
    def whitener(self) -> Array:
        """The matrix ``(n, n)`` that gives a residual unit covariance, short of noise too small to judge by."""
        return np.linalg.inv(np.linalg.cholesky(floored(self.noise, 100 * self.data.resolution)))

    @cached_property
    def system(self) -> LinearSystem:
        """The best linear fit, as a system of the stacked state."""
        linear = self.without_terms
        return LinearSystem.stacked(linear.coefficients, linear.noise, self.lags, self.data.inputs)

    @cached_property
    def dynamics(self) -> NonlinearSystem:
        """The model with its terms."""
        first_term = self.data.width + self.data.offset
        return NonlinearSystem(
            lags=self.lags,
            linear=self.coefficients[:, : self.data.width],
            offset=self.coefficients[:, self.data.width : first_term].sum(axis=1),
            terms=self.terms,
            weights=self.coefficients[:, first_term:],
            noise=self.noise,
        )

    @property
    def without_terms(self) -> "Model":
        """The linear model with the same lags, fitted to the same rows."""
        return self._refitted_without_terms if self.terms else self

    @cached_property
    def _refitted_without_terms(self) -> "Model":
        linear = self.data.with_terms(())
        # The leading columns of a triangular factor are the factor of the leading regressors.
        kept = np.r_[: linear.regressors.shape[1], -self.data.states : 0]
        vars(linear)["factor"] = triangular(self.data.factor[:, kept])
        return fit_model(linear, rank_ridge(linear))

    @cached_property
    def residuals(self) -> Array:
        return self.errors(self.data)

    @cached_property
    def basis(self) -> Array:
        """The regressors made orthonormal, ``Z'W'``, ``(T, p)``."""
        return self.data.regressors @ self.weight.T

    def command_effect(self, window: int) -> Array:
        """What the commands add to each successor, against their mean over its window of so many rows, ``(T, n)``."""
        data = self.data
        m = data.inputs
        z = data.regressors[:, : data.width]
        starts = np.arange(0, len(z), window)
        lengths = np.diff([*starts, len(z)])
        steady = np.repeat(np.add.reduceat(z[:, :m], starts) / lengths[:, None], lengths, axis=0)
        stacked = np.hstack([z[:, m : data.width - m * self.lags.inputs], np.tile(steady, self.lags.inputs)])
        return data.successors - self.residuals - self.dynamics.predict(stacked, steady)

    def dc_gain(self) -> Array | None:
        """The steady-state gain ``(n, m)``, or None where the data cannot tell a pole from an integrator.

        ``I - A(1)`` is the sum of the state coefficients taken from I. It counts as singular when an error
        of ``INTEGRATOR_SIGMAS`` standard deviations in those coefficients would make it so. With terms,
        this is the gain of the best linear fit.
        """
        if self.terms:
            return self.without_terms.dc_gain()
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


def fit_model(data: Regression, ridge: Array | None = None) -> Model:
    """Least squares by QR. The regressors must have full rank, unless a ``ridge`` ``(p,)`` makes up for it.

    With ``[Z' X1'] = Q [[R11, R12], [0, R22]]``: ``Theta' = inv(R11) R12``, ``W = inv(R11)'`` and
    ``V = R22' R22``.
    """
    p = data.regressors.shape[1]
    R = data.factor if ridge is None else triangular(with_ridge(data.factor, ridge))
    coefficients = np.linalg.solve(R[:p, :p], R[:p, p:]).T
    return Model(data, coefficients, np.linalg.inv(R[:p, :p]).T, R[p:, p:].T @ R[p:, p:])


def with_ridge(factor: Array, ridge: Array) -> Array:
    """A regression's factor, with the rows that add ``sum (ridge_j theta_j)^2`` to the squared error."""
    return np.vstack([factor, ridge[:, None] * np.eye(len(ridge), factor.shape[1])])


def rank_ridge(data: Regression) -> Array:
    """A ridge that changes no fit, but makes one possible where the regressors are collinear."""
    return 1e-9 * np.linalg.norm(data.factor[:, : data.regressors.shape[1]], axis=0) + 1e-150


def floored(noise: Array, resolution: Array) -> Array:
    """A noise covariance that is safe to whiten by, even where the noise is singular or absent."""
    return noise + np.diag(NOISE_FLOOR * spread(noise) ** 2 + resolution**2)
