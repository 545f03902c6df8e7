"""A feedback policy and what is claimed about it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dust_ros.arrays import Array, rounded_down
from dust_ros.errors import InputError
from dust_ros.policy.tracking import Tracking, TrackingBounds
from dust_ros.project import Project
from dust_ros.system import Lags, LinearSystem
from dust_ros.terms import NonlinearSystem


@dataclass(frozen=True, eq=False)
class HoldingLaw:
    """The law ``u = feedforward + gain (s - mean)`` for every step after the horizon."""

    gain: Array
    feedforward: Array
    mean: Array
    covariance: Array | None = None  # bounds the stacked state once it has settled
    drift: Array | None = None  # bounds each settled mean's distance from ``mean``


@dataclass(frozen=True, eq=False)
class Outcome:
    """The final state that plausible plants give: what to expect, beside what is guaranteed."""

    mean: Array  # per state, averaged over the plants
    mean_error: Array  # the standard deviation of that mean between plants
    std: Array  # the expected spread between runs


@dataclass(frozen=True, eq=False)
class Robustness:
    """How much the robot may change, each on its own, with the task still met.

    Attributes:
        gain: The least and the greatest factor on the effect of all commands.
        delay: The most extra steps of delay.
        load: Per input, the largest constant load of either sign, in the units of that command.
    """

    gain: tuple[float, float]
    delay: int
    load: Array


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
    robustness: Robustness | None = None
    proven: bool = False  # whether the worst-case proof holds too
    tracking: TrackingBounds | None = None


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
    hold: HoldingLaw | None
    model: LinearSystem
    certificate: Certificate
    settings: dict[str, Any] = field(default_factory=dict)  # the project that it was designed for
    recordings: tuple[str, ...] = ()
    terms: NonlinearSystem | None = None  # the model with its terms, of which ``model`` is the linearisation
    tracking: Tracking | None = None  # takes the place of ``hold``

    @property
    def horizon(self) -> int:
        return len(self.gains)

    def stage(self, step: int) -> tuple[Array, Array, Array] | None:
        """The gain, feed-forward and mean at a step; None past the horizon without a holding law."""
        if step < self.horizon:
            return self.gains[step], self.feedforward[step], self.mean[step]
        return None if self.hold is None else (self.hold.gain, self.hold.feedforward, self.hold.mean)

    def predict(self, stacked: Array, command: Array) -> Array:
        """The next state ``(..., n)`` that the policy's model expects, with its terms if it has any."""
        if self.terms:
            return self.terms.predict(stacked, command)
        return self.model.step(stacked, command)[..., : len(self.states)]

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

    def designed_project(self) -> Project | None:
        """The project that it was made for; None if its settings are missing, or are another release's."""
        return self._designed_project

    @cached_property
    def _designed_project(self) -> Project | None:
        try:
            project = Project.from_dict(self.settings)
            self.require_fit(project)
        except InputError:
            return None
        return project

    def verdict(self) -> list[tuple[str, Sequence[str]]]:
        """Titled lists: what is guaranteed or why nothing is, the likely outcome, and the assumptions."""
        claim = self.certificate
        sections: list[tuple[str, Sequence[str]]] = [(f"Not certified (method: {claim.method})", claim.reasons)]
        if claim.certified:
            sections = [(f"Certified with probability {1 - claim.risk:.6g} over the recording", claim.guarantees)]
        if claim.certified and claim.robustness:
            sections.append(
                (
                    f"How much the robot may change, with the task still met{' at the horizon' * bool(self.tracking)} "
                    "(commands may be clipped)",
                    self._changes(claim.robustness),
                )
            )
        if likely := claim.likely:
            lines = []
            for i, name in enumerate(self.states):
                unit = self._unit("states", i)
                mean = _to_its_error(likely.mean[i], likely.mean_error[i], likely.std[i])
                lines.append(f"{name}: mean {mean}{unit}, standard deviation {float(f'{likely.std[i]:.2g}'):g}{unit}")
            sections.append(("Likely outcome at the horizon, over plausible robots", lines))
        if claim.certified and claim.assumptions:
            sections.append(("Assumptions", claim.assumptions))
        return sections

    def summary(self) -> str:
        """The verdict as plain text."""
        return "\n".join("\n  - ".join([f"{title}:", *lines]) for title, lines in self.verdict())

    def _changes(self, robustness: Robustness) -> list[str]:
        least, most = robustness.gain
        steps = robustness.delay
        loads = [
            f"±{rounded_down(load):g}{self._unit('inputs', j)} on {name}" if load else f"none on {name}"
            for j, (name, load) in enumerate(zip(self.inputs, robustness.load, strict=True))
        ]
        return [
            f"Gain: from {least:.0%} to {most:.0%} of the recorded one."
            if least < most
            else "Gain: under 2% either way.",
            f"Extra delay: {steps} step(s), or {steps * self.period:.3g} s."
            if steps
            else "Extra delay: under one step.",
            f"Constant load, as the command that would balance it: {', or '.join(loads)}.",
        ]

    def _unit(self, kind: str, index: int) -> str:
        signals = self.settings.get(kind)
        signal = signals[index] if isinstance(signals, list) and index < len(signals) else None
        return f" {signal['unit']}" if isinstance(signal, dict) and signal.get("unit") else ""


def _to_its_error(mean: float, error: float, std: float) -> str:
    """A mean and its error, both to the error's first digit. No error counts as less than a hundredth of the spread."""
    error = max(error, std / 100, abs(mean) * 1e-6, 1e-300)
    decimals = -math.floor(math.log10(error))
    return f"{round(float(mean), decimals) + 0.0:.7g} +/- {round(float(error), decimals):g}"
