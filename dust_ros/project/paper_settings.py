"""The keys of the ``design`` section that only the methods of the DUST paper read."""

from dataclasses import dataclass
from typing import Any

from dust_ros.arrays import Array
from dust_ros.project.json_schema import either
from dust_ros.project.schema import KeyContext, accepts, key
from dust_ros.project.value_readers import choice, flag, number, semidefinite_matrix, text

_read_radius_name = choice("tight", "loose", "random_matrix")
_read_radius_number = number(0)


@accepts(either(_read_radius_name.schema, _read_radius_number.schema))
def _read_radius(raw: Any, context: KeyContext) -> str | float:
    if isinstance(raw, str) and raw[:1].isalpha():
        return _read_radius_name(raw, context)
    return _read_radius_number(raw, context)


@dataclass(frozen=True, eq=False)
class PaperSettings:
    """The settings of the paper's methods.

    Attributes:
        radius: For ``robust``, the bound on the error of the estimated noise: the name of a formula, or a number.
        shared_multiplier: For ``robust``, whether all steps share one multiplier.
        noise_estimator: How the noise in the recording is estimated.
        noise_network: The file of the trained network, for the estimator ``network``.
        noise_covariance: The covariance of the process noise, ``(n, n)``. None if it is to be estimated.
    """

    radius: str | float = key(
        _read_radius,
        "For the method `robust`: the bound on the error of the estimated noise. It is one of the formulas `tight`, "
        "`loose` and `random_matrix`, or a number.",
        default="tight",
    )
    shared_multiplier: bool = key(
        flag,
        "For the method `robust`: use one multiplier for the robust constraints of all steps, as the paper does.",
        default=False,
    )
    noise_estimator: str = key(
        choice("maximum_likelihood", "indirect", "network"),
        "For the paper's methods: how the noise in the recording is estimated. It is `maximum_likelihood`, `indirect` "
        "or `network`.",
        default="maximum_likelihood",
    )
    noise_network: str | None = key(
        text, "The file of a trained network, for `noise_estimator: network`.", default=None
    )
    noise_covariance: Array | None = key(
        semidefinite_matrix("states"),
        "For the paper's methods: the covariance of the process noise if you know it, as variances or a matrix. "
        "Default: estimated.",
        default=None,
    )
