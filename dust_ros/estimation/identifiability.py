"""Whether the data can determine a model at all."""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.estimation.model import Model
from dust_ros.estimation.regression import Regression
from dust_ros.project import Project

DEPENDENT = 1e-7
"""Standardised regressors with a combination that moves less than this are one and the same."""
DEPENDENT_INPUT = 1e-4
"""Likewise for the share of an input's spread that is its own; above the rounding of a table."""


def require_samples(data: Regression, project: Project) -> None:
    """Refuse data with too few steps to estimate both the model and its noise."""
    needed = data.regressors.shape[1] + len(project.states) + 2
    if len(data) < needed:
        raise DataError(
            f"Too few samples: the data hold {len(data)} usable steps of {project.period:g} s, and this model "
            f"needs at least {needed}. Record for longer; a certificate usually takes hundreds of steps."
        )


def require_excitation(data: Regression, project: Project) -> None:
    """Refuse data in which a signal, or a combination of signals, did not move."""
    labels = data.labels(project.state_names, project.input_names)
    low, high = data.extent.low[: len(labels)], data.extent.high[: len(labels)]
    still = high - low <= 1e-12 * np.maximum(-low, high) + 1e-100
    signals = (*project.inputs, *project.states)
    if still.any():
        found = [f"{s.name} never moved (it stayed at {s.amount(low[i])})" for i, s in enumerate(signals) if still[i]]
        found = found or [f"{labels[np.argmax(still)]} never moved"]
        raise DataError(
            f"Not enough excitation: {'; '.join(found)}. Record an experiment that moves every input and state, "
            "or take the signal out of the project."
        )
    values, vectors = directions(data.factor[:, : data.regressors.shape[1]], data.offset)
    own = 1 / np.linalg.norm(vectors / np.maximum(values, 1e-30)[:, None], axis=0)
    if values[-1] < DEPENDENT or own[: data.inputs].min() < DEPENDENT_INPUT:
        weakest = np.abs(vectors[-1])
        names = [label for label, share in zip(labels, weakest, strict=True) if share > 0.02 * weakest.max()]
        raise DataError(
            f"Not enough excitation: {', '.join(names)} moved only together, so their effects cannot be told "
            "apart. Give each input its own random excitation (on top of any feedback), drop a redundant "
            "signal, or use fewer lags."
        )


def directions(factor: Array, offset: bool) -> tuple[Array, Array]:
    """The spreads and principal directions (rows) of the standardised regressors, weakest last.

    ``factor`` is any matrix with the regressors' inner products. With an offset its last column is the
    constant, and the others are centred.
    """
    if offset:
        one, factor = factor[:, -1:], factor[:, :-1]
        factor = factor - one @ (one.T @ factor) / (one.T @ one)
    sizes = np.linalg.norm(factor, axis=0)
    _, values, vectors = np.linalg.svd(factor / np.where(sizes > 0, sizes, 1.0), full_matrices=False)
    return values, vectors


def independent_spread(model: Model) -> Array:
    """For ``[u; x]``, the spread of each signal that no other regressor explains: its real excitation."""
    count = model.data.inputs + len(model.coefficients)
    return 1 / np.linalg.norm(model.weight[:, :count], axis=0) / np.sqrt(model.samples)
