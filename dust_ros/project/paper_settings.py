"""The keys of the ``design`` section that only the paper's methods read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dust_ros.arrays import Array
from dust_ros.project.schema import (
    Place,
    accepts,
    choice,
    either,
    flag,
    is_list,
    key,
    matrix,
    number,
    per_signal,
    require_positive,
    text,
)

RADII = ("tight", "loose", "random_matrix")


@accepts(either(choice(*RADII).schema, number(0).schema))
def _radius(raw: Any, place: Place) -> str | float:
    return (choice(*RADII) if isinstance(raw, str) and raw[:1].isalpha() else number(0))(raw, place)


@accepts(either(per_signal("states", number(0)).schema, matrix("states", "states").schema))
def _covariance(raw: Any, place: Place) -> Array:
    if is_list(raw) and any(is_list(row) for row in raw):
        return require_positive(matrix("states", "states")(raw, place), place, definite=False)
    return np.diag(per_signal("states", number(0))(raw, place))


@dataclass(frozen=True, eq=False)
class PaperSettings:
    radius: str | float = key(_radius, "For `robust`: `tight`, `loose`, `random_matrix`, or a number.", "tight")
    shared_multiplier: bool = key(flag, "For `robust`: one multiplier for all steps, as in the paper.", False)
    noise_estimator: str = key(
        choice("maximum_likelihood", "indirect", "network"),
        "For the paper's methods: `maximum_likelihood`, `indirect` or `network`.",
        "maximum_likelihood",
    )
    noise_network: str | None = key(text, "The file of a trained network, for that estimator.", None)
    noise_covariance: Array | None = key(
        _covariance, "For the paper's methods: a known noise, as variances or a matrix. Default: estimated.", None
    )
