"""A feedback policy and what is claimed about it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.project import Project
from dust_ros.system import Lags, LinearSystem


@dataclass(frozen=True, eq=False)
class Hold:
    """The law ``u = feedforward + gain (s - mean)`` for every step after the horizon."""

    gain: Array
    feedforward: Array
    mean: Array
    covariance: Array | None = None  # bounds the stacked state once it has settled


@dataclass(frozen=True, eq=False)
class Outcome:
    """The final state that plausible plants give: a second opinion beside the worst case."""

    mean: Array  # per state, averaged over the plants
    mean_error: Array  # the standard deviation of that mean between plants
    std: Array  # the expected spread between runs


@dataclass(frozen=True, eq=False)
class Certificate:
    """What is guaranteed, in the user's names and units, or why nothing is."""

    certified: bool
    risk: float
    reasons: tuple[str, ...] = ()  # why it is not certified
    method: str = "certified"
    limit_risk: float | None = None
    guarantees: tuple[str, ...] = ()  # empty unless certified
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    drift: Array | None = None  # (N + 1, n): how far each true mean can be from the plan
    likely: Outcome | None = None


@dataclass(frozen=True, eq=False)
class Policy:
    """The law ``u_k = feedforward[k] + gains[k] (s_k - mean[k])`` on the stacked state ``s``.

    With N steps, m inputs and S stacked states, ``gains`` is ``(N, m, S)``, ``feedforward`` ``(N, m)``,
    ``mean`` ``(N + 1, S)`` and ``covariance``, the method's bound on the spread, ``(N + 1, S, S)``.
    """

    period: float
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    lags: Lags
    gains: Array
    feedforward: Array
    mean: Array
    covariance: Array
    hold: Hold | None
    model: LinearSystem
    certificate: Certificate
    settings: dict[str, Any] = field(default_factory=dict)  # the project that it was designed for
    recordings: tuple[str, ...] = ()

    @property
    def horizon(self) -> int:
        return len(self.gains)

    def stage(self, step: int) -> tuple[Array, Array, Array] | None:
        """The gain, feed-forward and mean at a step; None past the horizon without a holding law."""
        if step < self.horizon:
            return self.gains[step], self.feedforward[step], self.mean[step]
        return None if self.hold is None else (self.hold.gain, self.hold.feedforward, self.hold.mean)

    def require_fit(self, project: Project) -> None:
        """Refuse a project with other signals or another period than the policy was made for."""
        for kind, made, given in (
            ("states", self.states, project.state_names),
            ("inputs", self.inputs, project.input_names),
        ):
            if made != given:
                raise InputError(
                    f"The policy was made for other signals: its {kind} are {', '.join(made)}, "
                    f"but the project's are {', '.join(given)}. Design it again."
                )
        if not np.isclose(self.period, project.period, rtol=1e-9, atol=0):
            raise InputError(
                f"The policy was made for a period of {self.period:g} s, "
                f"but the project's period is {project.period:g} s. Design it again."
            )

    def verdict(self) -> list[tuple[str, Sequence[str]]]:
        """Titled lists: what is guaranteed or why nothing is, the likely outcome, and the assumptions."""
        claim = self.certificate
        sections: list[tuple[str, Sequence[str]]] = [(f"Not certified (method: {claim.method})", claim.reasons)]
        if claim.certified:
            sections = [(f"Certified with probability {1 - claim.risk:.6g} over the recording", claim.guarantees)]
        if likely := claim.likely:
            lines = [
                f"{name}: mean {likely.mean[i]:.4g} +/- {likely.mean_error[i]:.2g}{self._unit(i)}, "
                f"standard deviation {likely.std[i]:.3g}{self._unit(i)}"
                for i, name in enumerate(self.states)
            ]
            sections.append(("Likely outcome at the horizon, over plausible plants", lines))
        if claim.certified and claim.assumptions:
            sections.append(("Assumptions", claim.assumptions))
        return sections

    def summary(self) -> str:
        """The verdict as plain text."""
        return "\n".join("\n  - ".join([f"{title}:", *lines]) for title, lines in self.verdict())

    def _unit(self, index: int) -> str:
        signals = (self.settings.get("states") or [])[index : index + 1]
        return "".join(f" {s['unit']}" for s in signals if isinstance(s, dict) and s.get("unit"))
