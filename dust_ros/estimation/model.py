"""The least-squares estimate of an ARX model, or of a NARX model if the regression has nonlinear terms.

With the regressors ``Z`` ``(p, T)`` and their successors ``X`` ``(n, T)``, a column for each step::

    Theta = X Z' inv(Z Z')                  the coefficients
    V = (X - Theta Z) (X - Theta Z)'        the scatter of the residuals
    W'W = inv(Z Z')                         the shape of the coefficients' uncertainty

All three come from one QR factor, and ``Z Z'`` is never formed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dust_ros.arrays import TINY, Array, root, spread, triangular
from dust_ros.estimation.regression import Regression
from dust_ros.system import Lags, LinearSystem
from dust_ros.terms import NonlinearSystem, Term

INTEGRATOR_SIGMAS = 4.0
"""A pole within so many standard deviations of 1 may be an integrator, whose steady-state gain would mean nothing."""
NOISE_FLOOR = 0.01
"""A combination of residuals with less than this share of their variance is too small to judge by."""
RANK_RIDGE = 1e-9
"""A ridge of this share of a regressor's length is above rounding error, and below anything that data can show."""


@dataclass(frozen=True, eq=False)
class Model:
    """The estimate of ``x_(k+1) = coefficients z_k + noise`` with ``z_k = [u_k; s_k; 1; terms]``.

    Attributes:
        data: The rows that it was fitted to.
        coefficients: ``Theta``, ``(n, p)``.
        weight: ``W``, ``(p, p)``. Row i of the coefficients has the error covariance ``noise[i, i] W'W``.
        scatter: ``V``, the sum of the residuals' outer products, ``(n, n)``.
    """

    data: Regression
    coefficients: Array
    weight: Array
    scatter: Array

    @property
    def lags(self) -> Lags:
        """Those of the stacked state ``s``."""
        return self.data.lags

    @property
    def terms(self) -> tuple[Term, ...]:
        """The nonlinear terms, of which a linear model has none."""
        return self.data.terms

    @property
    def samples(self) -> int:
        """The number of rows that it was fitted to, T."""
        return len(self.data)

    @property
    def noise(self) -> Array:
        """The unbiased estimate of the noise covariance, ``V / (T - p)``, ``(n, n)``."""
        return self.scatter / (self.samples - len(self.weight))

    @cached_property
    def whitener(self) -> Array:
        """The matrix ``(n, n)`` that gives a residual unit covariance, short of noise too small to judge by."""
        return np.linalg.inv(np.linalg.cholesky(floored(self.noise, self.data.least_noise)))

    @cached_property
    def system(self) -> LinearSystem:
        """The best linear fit, as a system of the stacked state."""
        linear = self.without_terms
        return LinearSystem.stacked(linear.coefficients, linear.noise, self.lags, self.data.inputs)

    @cached_property
    def dynamics(self) -> NonlinearSystem:
        """The model with its terms, and without its data."""
        width = self.data.width
        first_term = self.data.first_term
        return NonlinearSystem(
            lags=self.lags,
            linear=self.coefficients[:, :width],
            offset=self.coefficients[:, width:first_term].sum(axis=1),  # zeros if there is no such column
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
        # Some columns of the known factor give the new one, which saves a QR decomposition of all the rows.
        kept = np.r_[: linear.regressor_count, -self.data.states : 0]
        vars(linear)["factor"] = triangular(self.data.factor[:, kept])  # fills the cached property
        return fit_model(linear, rank_ridge(linear))

    @cached_property
    def residuals(self) -> Array:
        """The one-step prediction errors on its own rows, ``(T, n)``."""
        return self.errors(self.data)

    @cached_property
    def basis(self) -> Array:
        """The regressors made orthonormal, ``Z'W'``, ``(T, p)``."""
        return self.data.regressors @ self.weight.T

    def errors(self, data: Regression) -> Array:
        """The one-step prediction errors on any rows with the same lags and terms, ``(T, n)``."""
        return data.successors - data.regressors @ self.coefficients.T

    def command_slope(self, command: int) -> Array:
        """What a unit of the input with this index adds to each next state, summed over its lags, ``(n,)``.

        That is of the linear part alone, without the terms.
        """
        data = self.data
        columns = [data.lags.column(command, lag, data.states, data.inputs) for lag in range(data.lags.inputs + 1)]
        return self.coefficients[:, columns].sum(axis=1)

    def command_effect(self, window: int) -> Array:
        """What the commands add to each successor, against their mean over its window of so many rows, ``(T, n)``."""
        data = self.data
        m = data.inputs
        starts = np.arange(0, len(data), window)
        lengths = np.diff([*starts, len(data)])
        window_means = np.add.reduceat(data.regressors[:, :m], starts) / lengths[:, None]
        steady_commands = np.repeat(window_means, lengths, axis=0)

        states_end = data.width - m * self.lags.inputs
        recorded_states = data.regressors[:, m:states_end]
        stacked = np.hstack([recorded_states, np.tile(steady_commands, self.lags.inputs)])
        predicted = data.successors - self.residuals
        return predicted - self.dynamics.predict(stacked, steady_commands)

    def dc_gain(self) -> Array | None:
        """The steady-state gain ``inv(I - A(1)) B(1)``, or that of the best linear fit if there are terms.

        ``A(1)`` and ``B(1)`` are the coefficients of the states and of the inputs, each summed over its lags.

        Returns:
            The gain ``(n, m)``. None where the data cannot tell a pole from an integrator, which is when an error of
            ``INTEGRATOR_SIGMAS`` standard deviations in the coefficients would make ``I - A(1)`` singular.
        """
        if self.terms:
            return self.without_terms.dc_gain()
        n = len(self.coefficients)
        m = self.data.inputs

        def at_rest(state: Array, command: Array) -> Array:
            return np.r_[command, self.lags.at_rest(state, command)]

        # At rest, [u; s] = by_state x + by_input u.
        by_state = np.array([at_rest(unit, np.zeros(m)) for unit in np.eye(n)]).T
        by_input = np.array([at_rest(np.zeros(n), unit) for unit in np.eye(m)]).T
        Theta = self.coefficients[:, : self.data.width]
        W = self.weight[:, : self.data.width]
        try:
            inverse = np.linalg.inv(np.eye(n) - Theta @ by_state)
        except np.linalg.LinAlgError:
            return None
        noise = self.noise + np.diag(self.data.resolution**2)
        relative_error = np.linalg.norm(W @ by_state @ inverse @ root(noise), 2)
        if relative_error * INTEGRATOR_SIGMAS >= 1:
            return None
        return inverse @ Theta @ by_input


def fit_model(data: Regression, ridge: Array | None = None) -> Model:
    """Least squares by QR.

    With ``[Z' X'] = Q [[R11, R12], [0, R22]]``: ``Theta' = inv(R11) R12``, ``W = inv(R11)'`` and ``V = R22' R22``.

    Args:
        data: The rows. Their regressors must have full rank, unless a ridge makes up for it.
        ridge: For each regressor, the weight of its coefficients in the squared error, ``(p,)``.

    Returns:
        The fitted model.
    """
    p = data.regressor_count
    R = data.factor if ridge is None else triangular(with_ridge(data.factor, ridge))
    R11 = R[:p, :p]
    R12 = R[:p, p:]
    R22 = R[p:, p:]
    return Model(data, coefficients=np.linalg.solve(R11, R12).T, weight=np.linalg.inv(R11).T, scatter=R22.T @ R22)


def with_ridge(factor: Array, ridge: Array) -> Array:
    """A regression's factor, with the rows that add ``sum (ridge_j theta_j)^2`` to the squared error."""
    return np.vstack([factor, ridge[:, None] * np.eye(len(ridge), factor.shape[1])])


def rank_ridge(data: Regression) -> Array:
    """A ridge that changes no fit, but makes one possible where the regressors are collinear.

    Args:
        data: The rows to be fitted.

    Returns:
        The ridge for :func:`fit_model`, ``(p,)``.
    """
    lengths = np.linalg.norm(data.factor[:, : data.regressor_count], axis=0)
    return RANK_RIDGE * lengths + TINY


def floored(noise: Array, least_std: Array) -> Array:
    """A noise covariance that is safe to whiten by, even where the noise is singular or absent.

    Args:
        noise: The covariance, ``(n, n)``.
        least_std: The standard deviation that each state is to have at least, ``(n,)``.

    Returns:
        A positive definite covariance, ``(n, n)``.
    """
    return noise + np.diag(NOISE_FLOOR * spread(noise) ** 2 + least_std**2)
