"""The ``model`` and ``design`` sections: what is estimated, and how the law is found."""

from dataclasses import dataclass

from dust_ros.project.paper_settings import PaperSettings
from dust_ros.project.schema import choice, flag, integer, key, number, positive
from dust_ros.project.wanted_terms import WantedTerm, read_terms

MAX_LAGS = 20
MAX_STACKED_STATES = 192
"""Room for seven joints with a dozen past states and inputs."""


@dataclass(frozen=True)
class ModelSettings:
    offset: bool = key(flag, "Estimate a constant term, as real plants need.", True)
    state_lags: int | None = key(integer(0, MAX_LAGS, word="auto"), "Past states in the model. Default: `auto`.", None)
    input_lags: int | None = key(integer(0, MAX_LAGS, word="auto"), "Past inputs in the model. Default: `auto`.", None)
    terms: tuple[WantedTerm, ...] | None = key(
        read_terms,
        "Nonlinear terms: `auto`, `none`, or a list that the model must include, such as `[friction(speed)]`. "
        "Default: `auto`.",
        (),
    )  # None: the law's model has no terms


@dataclass(frozen=True, eq=False)
class DesignSettings(PaperSettings):
    method: str = key(
        choice("certified", "nominal", "robust", "parametric"),
        "`certified`, or one of the paper's methods: `nominal`, `robust`, `parametric`.",
        "certified",
    )
    risk: float = key(number(1e-6, 0.5), "The chance that the recording was unlucky enough to void the guarantee.", 0.1)
    limit_risk: float = key(number(1e-9, 0.5), "The chance, per step and signal, of violating a limit.", 0.01)
    extrapolation: float = key(
        number(1),
        "How many times as far as the recording a certified plan may take a signal. Only if you set it may the "
        "target and waypoints lie that far out too.",
        4.0,
    )
    solver: str = key(
        choice("auto", "stagewise", "clarabel"),
        "The solver of the covariance program: `auto`, `stagewise` or `clarabel`.",
        "auto",
    )
    time_limit: float = key(positive, "Seconds after which the design node gives a design up.", 120.0)
