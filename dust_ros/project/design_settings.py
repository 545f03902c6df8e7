"""The ``model`` and ``design`` sections: what is estimated, and how the law is found."""

from dataclasses import dataclass

from dust_ros.project.paper_settings import PaperSettings
from dust_ros.project.schema import key
from dust_ros.project.value_readers import choice, flag, integer, number, positive
from dust_ros.project.wanted_terms import WantedTerm, read_terms

MAX_LAGS = 20
"""The most past states, and the most past inputs. Each lag adds coefficients that the data must determine."""
MAX_STACKED_STATES = 192
"""Room for seven joints with a dozen past states and inputs."""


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
        solver: The solver of the covariance program.
        time_limit: Seconds after which the designer node gives up.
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
    extrapolation: float = key(
        number(1),
        "How far a certified plan may take a signal from the middle of its recorded range, where 1 is the edge of "
        "that range. The target and the waypoints may lie that far out only if you set this key yourself.",
        default=4.0,
    )
    solver: str = key(
        choice("auto", "stagewise", "clarabel"),
        "The solver of the covariance program: `auto`, the package's own `stagewise`, or `clarabel`.",
        default="auto",
    )
    time_limit: float = key(positive, "Seconds after which the designer node gives up on a design.", default=120.0)
