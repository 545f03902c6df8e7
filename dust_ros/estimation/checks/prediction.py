"""Checks what the model says about more than one step, by blocked cross-validation.

Each third of the data is predicted by a fit to the other two. From the start of each window, that fit runs on the
recorded commands alone. In its linear part, the error after k + 1 steps is::

    sum_j C A^(k-j) e_j        with  cov(e_i, e_j) = (delta_ij + z_i' W'W z_j) Sigma

``C`` takes the state from the stacked state. The one-step errors ``e_j`` are their own noise, of covariance ``Sigma``,
plus the error of the fit at the regressors ``z_j``.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from dust_ros.arrays import Array, root
from dust_ros.estimation.checks import FALSE_ALARM, Check
from dust_ros.estimation.model import Model
from dust_ros.estimation.regression import Regression
from dust_ros.estimation.search.criterion import fit_structure
from dust_ros.project import Project

GROSS_ERROR_RATIO = 2.0
"""Held-out errors are far above what the model expects if their rms is so many times the predicted spread."""
LONGEST_PREDICTION = 12
"""Steps. A feedback law has corrected what is older, so errors further ahead do not decide a task."""
_FOLDS = 3
"""More folds would leave each fit more of the data, and cost a fit each."""
_LEAST_WINDOWS = 30
"""The windows of short data are shortened until about so many fit in, so that their rms means something."""
_MOST_WINDOWS = 100
"""Of a fold. More would only slow the check."""
_MOST_TIME_CONSTANTS = 4
"""An unstable plant's error grows exponentially, so a window lasts at most so many of its time constants."""
_LEAST_POLE = 1.0001
"""A stable plant counts as having this pole, whose time constant is longer than any window."""
_ROWS_PER_REGRESSOR = 2
_SPARE_ROWS = 5
"""A fit with no more rows than these two ask for knows too little of its noise to predict a spread."""
_RANK_TOLERANCE = 1e-10
"""A regressor of which no more than this share is its own was excited only in the fold that is held out."""


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Predictions over windows of data that the predicting model was not fitted to.

    Attributes:
        rows: The rows of the model's regression, ``(windows, steps)``.
        predicted: The successor of each row, from the window's start and the inputs, ``(windows, steps, n)``.
        measured: The recorded successors, likewise.
        std: The predicted standard deviation of the error, from the noise and from the fit, likewise.
    """

    rows: NDArray[np.intp]
    predicted: Array
    measured: Array
    std: Array


def predict_held_out(model: Model) -> HeldOut | None:
    """Predict each third of the data from a fit to the rest; None if the data are too short for it."""
    data = model.data
    steps = _window_steps(model)
    all_rows = np.arange(len(data))
    folds = []
    for fold in np.array_split(all_rows, _FOLDS):
        rows = _windows(data, fold, steps)
        rest = data.select(np.delete(all_rows, fold))
        if len(rows) and _can_be_fitted(rest):
            folds.append(_predict(fit_structure(rest), data, rows))
    if not folds:
        return None
    return HeldOut(
        rows=np.concatenate([fold.rows for fold in folds]),
        predicted=np.concatenate([fold.predicted for fold in folds]),
        measured=np.concatenate([fold.measured for fold in folds]),
        std=np.concatenate([fold.std for fold in folds]),
    )


def _window_steps(model: Model) -> int:
    """How far ahead to predict."""
    growth_rate = np.log(max(model.system.poles()[0], _LEAST_POLE))
    half_an_episode = np.median(np.bincount(model.data.episode)) // 2
    limits = (LONGEST_PREDICTION, model.samples // _LEAST_WINDOWS, half_an_episode, _MOST_TIME_CONSTANTS / growth_rate)
    return int(max(1, min(limits)))


def _windows(data: Regression, fold: NDArray[np.intp], steps: int) -> NDArray[np.intp]:
    """The rows ``(windows, steps)`` of windows that are spread over a fold, do not overlap and span no gap."""
    starts = fold[: len(fold) - steps + 1 : steps]
    if steps > 1:
        starts = starts[data.follows(steps - 1)[starts]]
    stride = max(math.ceil(len(starts) / _MOST_WINDOWS), 1)
    return starts[::stride, None] + np.arange(steps)


def _can_be_fitted(data: Regression) -> bool:
    p = data.regressor_count
    if len(data) <= _ROWS_PER_REGRESSOR * p + _SPARE_ROWS:
        return False
    R = data.factor[:p, :p]
    return bool((np.abs(np.diag(R)) > _RANK_TOLERANCE * np.linalg.norm(R, axis=0)).all())


def _predict(fit: Model, data: Regression, rows: NDArray[np.intp]) -> HeldOut:
    """Run a fit over the windows with these rows of the data."""
    m = data.inputs
    z = data.regressors[rows]
    measured = data.successors[rows]
    predicted = np.empty_like(measured)
    stacked = z[:, 0, m : data.width]
    for k in range(rows.shape[1]):
        commands = z[:, k, :m]
        predicted[:, k] = fit.dynamics.predict(stacked, commands)
        stacked = fit.lags.advance(stacked, commands, predicted[:, k])
    return HeldOut(rows, predicted, measured, _error_std(fit, z))


def _error_std(fit: Model, z: Array) -> Array:
    """The module's formula, from the regressors ``(windows, steps, p)`` to the spreads ``(windows, steps, n)``."""
    windows, steps, _ = z.shape
    n = len(fit.coefficients)
    A = fit.system.A
    powers = [np.eye(len(A), n)]
    for _ in range(steps - 1):
        powers.append(A @ powers[-1])
    age = np.subtract.outer(np.arange(steps), np.arange(steps))  # k - j
    is_causal = (age >= 0)[..., None, None]
    impulse_response = np.array(powers)[age, :n] * is_causal  # C A^(k-j), as (k, j, n, n)
    Sigma = fit.noise + np.diag(fit.data.least_noise**2)
    noise_response = impulse_response @ root(Sigma)
    # What the pair of errors (i, j) adds to the variance of state a at step k, per unit of their covariance.
    pair_variances = np.einsum("kiab,kjab->ijka", noise_response, noise_response, optimize=True)

    Wz = z @ fit.weight.T
    pair_covariances = np.eye(steps) + Wz @ Wz.transpose(0, 2, 1)  # (windows, i, j)
    variances = pair_covariances.reshape(windows, -1) @ pair_variances.reshape(steps * steps, -1)
    return np.sqrt(variances.reshape(windows, steps, n))


def check_prediction(held_out: HeldOut | None, project: Project) -> Check:
    """Held-out errors must not be both far above what the model expects and larger than the task allows."""
    if held_out is None:
        return Check("prediction", True, "The data are too short to hold any out for prediction.", could_run=False)
    windows, steps = held_out.rows.shape
    final_errors = (held_out.measured - held_out.predicted)[:, -1]
    sizes = np.sqrt(np.mean(final_errors**2, axis=0))
    ratios = np.sqrt(np.mean((final_errors / held_out.std[:, -1]) ** 2, axis=0))
    dof = windows / 2  # the windows of a fold share one fit
    ratio_by_chance = np.sqrt(chdtri(dof, FALSE_ALARM / len(ratios)) / dof)
    allowed = _allowed_errors(project)
    most_ratio = max(GROSS_ERROR_RATIO, ratio_by_chance)
    failed = (ratios > most_ratio) & (sizes > allowed)

    worst = int(np.lexsort([ratios, failed])[-1])  # the largest ratio, among the states that fail if any does
    state = project.states[worst]
    finding = (
        f"On held-out data, {steps}-step predictions of {state.name} miss by {state.amount(sizes[worst], 2)}, "
        f"{ratios[worst]:.2g} times what the model expects."
    )
    if np.isfinite(allowed[worst]):
        finding += f" The task has room for {state.amount(allowed[worst], 2)}."
    if not failed.any() and sizes[worst] > allowed[worst]:
        finding += f" The design allows for the expected miss, so this fails only above {most_ratio:.2g} times that."
    return Check(
        "prediction",
        passed=not failed.any(),
        finding=finding,
        remedy="The model does not predict the robot well enough for this task. Record for longer with richer "
        "excitation, or measure a state that is missing.",
    )


def _allowed_errors(project: Project) -> Array:
    """Per state, the rms error that the strictest goal has room for; infinite if no goal asks anything of it."""
    allowed = np.full(len(project.states), np.inf)
    for goal in project.task.goals:
        room = np.hypot(np.nan_to_num(goal.tolerances), np.nan_to_num(goal.stds))
        allowed = np.minimum(allowed, np.where(room > 0, room, np.inf))
    return allowed
