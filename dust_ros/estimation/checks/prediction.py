"""Checks of what the model says about more than one step."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from dust_ros.arrays import Array, root
from dust_ros.estimation.checks import FALSE_ALARM, Check
from dust_ros.estimation.model import Model
from dust_ros.estimation.search.criterion import fit_structure
from dust_ros.project import Project

GROSS_ERROR_RATIO = 2.0
"""Between the root mean square of held-out errors and the spread that the model predicts for them."""
LONGEST_PREDICTION = 12
"""Steps. A feedback law has corrected what is older, so errors further ahead do not decide a task."""
_FOLDS = 3
_MOST_WINDOWS = 100


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Predictions over windows of data that the predicting model was not fitted to."""

    rows: NDArray[np.intp]  # (windows, steps): the rows of the model's regression
    predicted: Array  # (windows, steps, n): the successor of each row, from the window's start and the inputs
    measured: Array
    std: Array  # the predicted spread of the error, from the noise and from the fit


def held_out(model: Model) -> HeldOut | None:
    """Predict each third of the data from a fit to the rest; None if the data are too short for it."""
    data, p = model.data, len(model.weight)
    growth = np.log(max(model.system.poles()[0], 1.0001))
    steps = int(max(1, min(LONGEST_PREDICTION, len(data) // 30, np.median(np.bincount(data.episode)) // 2, 4 / growth)))
    folds = []
    for fold in np.array_split(np.arange(len(data)), _FOLDS):
        starts = fold[: len(fold) - steps + 1 : steps]
        starts = starts[data.follows(steps - 1)[starts]] if steps > 1 else starts
        rest = data.select(np.delete(np.arange(len(data)), fold))
        if len(starts) and len(rest) > 2 * p + 5 and _determined(rest.factor[:p, :p]):
            chosen = starts[:: -(-len(starts) // _MOST_WINDOWS)]
            folds.append(_predict(fit_structure(rest), model, chosen[:, None] + np.arange(steps)))
    return HeldOut(*map(np.concatenate, zip(*folds, strict=True))) if folds else None


def _determined(factor: Array) -> bool:
    return bool((np.abs(np.diag(factor)) > 1e-10 * np.linalg.norm(factor, axis=0)).all())


def _predict(fit: Model, model: Model, rows: NDArray[np.intp]) -> tuple[NDArray[np.intp], Array, Array, Array]:
    """Run the fit over each window, and give the spread to expect of its error.

    In the linear fit, the error after k + 1 steps is ``sum_j C A^(k-j) e_j``, for the one-step errors ``e_j``.
    These have the covariance ``(delta_ij + z_i' W'W z_j) Sigma``: their own noise, and the error of the fit.
    """
    n, steps = len(fit.coefficients), rows.shape[1]
    z, measured = model.data.regressors[rows], model.data.successors[rows]
    powers = [np.eye(len(fit.system.A), n)]
    for _ in range(steps - 1):
        powers.append(fit.system.A @ powers[-1])
    age = np.subtract.outer(np.arange(steps), np.arange(steps))
    response = np.array(powers)[age, :n] * (age >= 0)[..., None, None]  # (k, j, n, n)
    m = fit.data.inputs
    stacked = z[:, 0, m : fit.data.width]
    predicted = np.empty_like(measured)
    for k in range(steps):
        predicted[:, k] = fit.dynamics.predict(stacked, z[:, k, :m])
        stacked = fit.lags.advance(stacked, z[:, k, :m], predicted[:, k])
    noise = response @ root(fit.noise + np.diag((100 * fit.data.resolution) ** 2))
    pull = z @ fit.weight.T
    mixing = np.eye(steps) + pull @ pull.transpose(0, 2, 1)
    pairs = np.einsum("kiab,kjab->ijka", noise, noise, optimize=True)
    variance = (mixing.reshape(len(rows), -1) @ pairs.reshape(steps * steps, -1)).reshape(measured.shape)
    return rows, predicted, measured, np.sqrt(variance)


def check_prediction(result: HeldOut | None, project: Project) -> Check:
    """Held-out errors must not be both far above what the model expects and larger than the task allows."""
    if result is None:
        return Check("prediction", True, "The data are too short to hold any out for prediction.")
    windows, steps = result.rows.shape
    errors = (result.measured - result.predicted)[:, -1]
    ratios = np.sqrt(np.mean((errors / result.std[:, -1]) ** 2, axis=0))
    sizes = np.sqrt(np.mean(errors**2, axis=0))
    dof = windows / 2  # the windows of a fold share one fit
    chance = np.sqrt(chdtri(dof, FALSE_ALARM / len(ratios)) / dof)
    room = np.array([np.hypot(*np.nan_to_num([goal.tolerances, goal.stds])) for goal in project.task.goals])
    allowed = np.where(room > 0, room, np.inf).min(axis=0)
    failed = (ratios > max(GROSS_ERROR_RATIO, chance)) & (sizes > allowed)
    index = int(np.lexsort([ratios, failed])[-1])
    state = project.states[index]
    finding = (
        f"On held-out data, {steps}-step predictions of {state.name} miss by {state.amount(sizes[index], 2)}, "
        f"{ratios[index]:.2g} times what the model expects."
    )
    if np.isfinite(allowed[index]):
        finding += f" The task has room for {state.amount(allowed[index], 2)}."
    return Check(
        "prediction",
        not failed.any(),
        finding,
        "The model does not predict the robot well enough for this task. Record for longer with richer excitation, "
        "or measure a state that is missing.",
    )
