"""The ``model`` and ``design`` sections: what is estimated, and how the law is found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dust_ros.project.json_schema import either
from dust_ros.project.paper_settings import PaperSettings
from dust_ros.project.schema import KeyContext, accepts, closest_word, key
from dust_ros.project.value_readers import choice, flag, integer, number, positive
from dust_ros.project.wanted_terms import WantedTerm, read_terms

MAX_LAGS = 20
"""The most past states, and the most past inputs. Each lag adds coefficients that the data must determine."""
MAX_STACKED_STATES = 192
"""Room for seven joints with a dozen past states and inputs."""

_read_reach = number(1)


@accepts(either(_read_reach.schema, {"type": "object", "additionalProperties": _read_reach.schema}))
def _read_extrapolation(raw: Any, context: KeyContext) -> float | dict[str, float]:
    """Read one reach for all signals, or a mapping from some of their names to a reach for each."""
    if not isinstance(raw, Mapping):
        return _read_reach(raw, context)
    names = (*context.states, *context.inputs)
    for name in raw:
        if name not in names:
            raise context.at(str(name)).error(f"is no signal. The nearest is '{closest_word(str(name), names)}'")
    return {name: _read_reach(reach, context.at(name)) for name, reach in raw.items()}


@dataclass(frozen=True)
class ModelSettings:
    """What the model that is fitted to the data may contain.

    Attributes:
        offset: Whether it has a constant term.
        state_lags: How many past states it uses. None leaves that to the data.
        input_lags: How many past inputs it uses. None leaves that to the data.
        terms: The nonlinear terms that it must include, beside those that the data show. It is empty for ``auto``.
            None, for ``none``, allows the law's model no terms at all.
    """

    offset: bool = key(flag, "Fit a constant term, which real robots nearly always need.", default=True)
    state_lags: int | None = key(
        integer(0, MAX_LAGS, word="auto"),
        "How many past states the model and the law use. Default: `auto`, which chooses from the data.",
        default=None,
    )
    input_lags: int | None = key(
        integer(0, MAX_LAGS, word="auto"),
        "How many past commands the model and the law use. Default: `auto`, which chooses from the data.",
        default=None,
    )
    terms: tuple[WantedTerm, ...] | None = key(
        read_terms,
        "The model's nonlinear terms: `none`, or a list that it must include, such as `[friction(speed)]`. "
        "Default: `auto`, which chooses from the data.",
        default=(),
    )


@dataclass(frozen=True, eq=False)
class DesignSettings(PaperSettings):
    """How the law is found, and at what risk. It also has the attributes of :class:`PaperSettings`.

    Attributes:
        method: ``certified``, or the name of one of the paper's methods.
        risk: The probability, over the noise in the recording, that the certificate does not hold.
        limit_risk: The probability with which a run may violate a limit, per step and signal.
        extrapolation: How far a plan may take a signal from the middle of its recorded range, in halves of that range.
            It is one number, or one for each of some signals by their names. See :meth:`Project.extrapolation_of`.
        solver: The solver of the covariance program.
        time_limit: Seconds after which the designer node gives up.
        prefer: ``margin``, ``proof`` or ``task``, where no law has all three.
    """

    method: str = key(
        choice("certified", "nominal", "robust", "parametric"),
        "`certified`, or one of the paper's methods, which give no certificate: `nominal`, `robust`, `parametric`.",
        default="certified",
    )
    risk: float = key(
        number(1e-6, 0.5),
        "The accepted probability that the noise in the recording misled the design, so that the certificate does "
        "not hold.",
        default=0.1,
    )
    limit_risk: float = key(
        number(1e-9, 0.5), "The accepted probability of violating a limit, per step and signal.", default=0.01
    )
    extrapolation: float | dict[str, float] = key(
        _read_extrapolation,
        "How far a certified plan may take a signal from the middle of its recorded range, where 1 is the edge of "
        "that range: one number, or a mapping such as `{steer: 3}`. Unless you set it for them, commands get 2, and "
        "the target and the waypoints must lie within the data.",
        default=4.0,
    )
    solver: str = key(
        choice("auto", "stagewise", "clarabel"),
        "The solver of the covariance program: `auto`, the package's own `stagewise`, or `clarabel`.",
        default="auto",
    )
    time_limit: float = key(positive, "Seconds after which the designer node gives up on a design.", default=120.0)
    prefer: str = key(
        choice("margin", "proof", "task"),
        "With `proof`, a law that has the worst-case proof is kept even if it tolerates next to no change of gain. "
        "With `task`, a law that meets the task is certified even if one more step of delay would make it unstable.",
        default="margin",
    )
