"""Whether the data can determine a model at all: enough rows, and persistency of excitation.

The excitation is judged by the singular values of the standardised regressors. A regressor's own share is the part of
its standard deviation that the others do not explain, ``sqrt(1 - R^2)``: one over the root of its variance inflation
factor.
"""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.estimation.model import Model
from dust_ros.estimation.regression import Regression
from dust_ros.project import Project

LEAST_SINGULAR_VALUE = 1e-7
"""Standardised regressors with a combination that moves less than this are one and the same."""
LEAST_OWN_SHARE = 1e-4
"""An input with a smaller own share is a copy of other regressors. This is above the rounding of a table."""
STILL_SHARE = 1e-12
"""A signal whose range is this share of its size has moved by no more than rounding error."""
STILL_RANGE = 1e-100
"""Nor has one with this range, whatever its size. Products of such values would underflow."""
NAMED_SHARE = 0.02
"""A message names the regressors with this share of the largest part in a dependence, and spares the user the rest."""
SPARE_ROWS = 2
"""The rows needed beyond one for each regressor and each state, so that the noise's inverse has a finite mean."""
_ZERO_SINGULAR_VALUE = 1e-30
"""Stands for a singular value of zero in a division."""


def require_samples(data: Regression, project: Project) -> None:
    """Raise :class:`DataError` if there are too few steps to estimate both the model and its noise."""
    needed = data.regressor_count + len(project.states) + SPARE_ROWS
    if len(data) < needed:
        raise DataError(
            f"Too few samples: the data hold {len(data)} usable steps of {project.period:g} s, and this model "
            f"needs at least {needed}. Record for longer; a certificate usually takes hundreds of steps."
        )


def require_excitation(data: Regression, project: Project) -> None:
    """Raise :class:`DataError` if a signal, or a combination of signals, did not move."""
    _require_motion(data, project)
    _require_independence(data, project)


def _require_motion(data: Regression, project: Project) -> None:
    low = data.extent.low[: data.width]
    high = data.extent.high[: data.width]
    is_still = high - low <= STILL_SHARE * np.maximum(-low, high) + STILL_RANGE
    if not is_still.any():
        return
    causes = [
        f"{signal.name} never moved (it stayed at {signal.amount(low[index])})"
        for index, signal in enumerate((*project.inputs, *project.states))
        if is_still[index]
    ]
    if not causes:  # only a past value is still
        labels = data.labels(project.state_names, project.input_names)
        causes = [f"{labels[np.argmax(is_still)]} never moved"]
    raise DataError(
        f"Not enough excitation: {'; '.join(causes)}. Record an experiment that moves every input and state, "
        "or take the signal out of the project."
    )


def _require_independence(data: Regression, project: Project) -> None:
    values, vectors = principal_directions(data.factor[:, : data.regressor_count], data.offset)
    input_shares = own_shares(values, vectors)[: data.inputs]
    if values[-1] < LEAST_SINGULAR_VALUE or input_shares.min() < LEAST_OWN_SHARE:
        labels = data.labels(project.state_names, project.input_names)
        parts = np.abs(vectors[-1])
        names = [label for label, part in zip(labels, parts, strict=True) if part > NAMED_SHARE * parts.max()]
        raise DataError(
            f"Not enough excitation: {', '.join(names)} moved only together, so their effects cannot be told "
            "apart. Give each input its own random excitation (on top of any feedback), drop a redundant "
            "signal, or use fewer lags."
        )


def principal_directions(factor: Array, offset: bool) -> tuple[Array, Array]:
    """The singular value decomposition of the standardised regressors.

    Args:
        factor: Any matrix whose columns have the regressors' inner products.
        offset: Whether its last column is the constant. That is then left out, and the others are centred.

    Returns:
        The singular values, smallest last, and the right singular vectors as rows.
    """
    if offset:
        constant = factor[:, -1:]
        others = factor[:, :-1]
        factor = others - constant @ (constant.T @ others) / (constant.T @ constant)
    lengths = np.linalg.norm(factor, axis=0)
    _, values, vectors = np.linalg.svd(factor / np.where(lengths > 0, lengths, 1.0), full_matrices=False)
    return values, vectors


def own_shares(values: Array, vectors: Array) -> Array:
    """Each regressor's own share, from the results of :func:`principal_directions`."""
    return 1 / np.linalg.norm(vectors / np.maximum(values, _ZERO_SINGULAR_VALUE)[:, None], axis=0)


def independent_spread(model: Model) -> Array:
    """How much each signal was really excited.

    Args:
        model: A fitted model.

    Returns:
        For each entry of ``[u; x]``, the standard deviation that no other regressor explains, in its unit.
    """
    signals = model.data.inputs + len(model.coefficients)
    return 1 / np.linalg.norm(model.weight[:, :signals], axis=0) / np.sqrt(model.samples)
