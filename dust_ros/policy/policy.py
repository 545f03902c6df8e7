"""A feedback policy and what is claimed about it."""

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

    def summary(self) -> str:
        """The verdict in plain words: what is guaranteed and on what assumptions, or why nothing is."""
        certificate = self.certificate
        if certificate.certified:
            lines = [f"Certified with probability {1 - certificate.risk:.6g} over the recording:"]
            lines += [f"  - {line}" for line in certificate.guarantees]
        else:
            lines = [f"Not certified (method: {certificate.method}):"]
            lines += [f"  - {line}" for line in certificate.reasons]
        if likely := certificate.likely:
            lines.append("Likely outcome at the horizon, over plausible plants:")
            units = [
                s.get("unit") if isinstance(s, dict) else None for s in self.settings.get("states") or []
            ]
            for index, name in enumerate(self.states):
                unit = f" {units[index]}" if index < len(units) and units[index] else ""
                lines.append(
                    f"  - {name}: mean {likely.mean[index]:.4g} +/- {likely.mean_error[index]:.2g}{unit}, "
                    f"standard deviation {likely.std[index]:.3g}{unit}"
                )
        if certificate.certified and certificate.assumptions:
            lines += ["It assumes that:", *(f"  - {line}" for line in certificate.assumptions)]
        return "\n".join(lines)
