"""A feedback policy: the time-varying affine state feedback of covariance steering, and the law that follows it.

Shapes are for n states, m inputs and N steps. The feedback acts on the stacked state ``s`` of S values, which holds
the present state, then the past states, then the past commands. See :class:`dust_ros.Lags`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.policy.certificate import Certificate
from dust_ros.policy.tracking import Tracking
from dust_ros.policy.verdict_text import verdict_sections
from dust_ros.project import Project
from dust_ros.system import Lags, LinearSystem
from dust_ros.terms import NonlinearSystem

PERIOD_TOLERANCE = 1e-9
"""Two periods that differ by less than this share are the same. It allows only for rounding."""


@dataclass(frozen=True, eq=False)
class HoldingIntegral:
    """Describes the integral action that a holding law's gain contains, for the guard against windup.

    Attributes:
        gain: By how much each command changes in a step, for a lasting error of each state, ``(m, n)``.
        load: A load on each command that the guard allows to creep up, ``(m,)``.
    """

    gain: Array
    load: Array


@dataclass(frozen=True, eq=False)
class HoldingLaw:
    """The law ``u = feedforward + gain (s - mean)``, which keeps the robot at the target after the horizon.

    Attributes:
        gain: The feedback gain, ``(m, S)``.
        feedforward: The command at rest, ``(m,)``.
        mean: The stacked state at rest, ``(S,)``.
        covariance: A bound on the covariance of the stacked state once it has settled, ``(S, S)``, if known.
        drift: A bound on the distance of each state's settled mean from ``mean``, ``(n,)``, if known.
        integral: The integral action within ``gain``. None if it has none.
    """

    gain: Array
    feedforward: Array
    mean: Array
    covariance: Array | None = None
    drift: Array | None = None
    integral: HoldingIntegral | None = None


@dataclass(frozen=True, eq=False)
class Policy:
    """The law ``u_k = feedforward[k] + gains[k] (s_k - mean[k])``, with its model and its certificate.

    :func:`dust_ros.design` and :func:`dust_ros.load_policy` make one, and :class:`Law` runs it. Shapes are for n
    states, m inputs, N steps and a stacked state ``s`` of S values. All values are in the signals' own units.

    Attributes:
        period: Seconds between steps.
        states: The names of the states, in order.
        inputs: The names of the inputs, in order.
        lags: How many past states and past commands the stacked state holds, after the present state.
        gains: The feedback gain at each step, ``(N, m, S)``.
        feedforward: The planned command at each step, ``(N, m)``.
        mean: The planned mean of the stacked state, from the start to the horizon, ``(N + 1, S)``.
        covariance: The design method's bound on the covariance of the stacked state, ``(N + 1, S, S)``.
        hold: The law after the horizon. Without this and without ``tracking``, control ends there.
        model: The linear model of the stacked state, about the end of the plan.
        certificate: What is guaranteed, or why nothing is.
        settings: The project that it was designed for, as :meth:`Project.to_dict` gives it.
        recordings: The recordings that it was designed from.
        terms: The model with its nonlinear terms, of which ``model`` is the linearisation. None if it has no terms.
        tracking: The law that follows set points after the horizon, in place of ``hold``. None if there is none.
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
    settings: dict[str, Any] = field(default_factory=dict)
    recordings: tuple[str, ...] = ()
    terms: NonlinearSystem | None = None
    tracking: Tracking | None = None

    @property
    def horizon(self) -> int:
        """The number of steps of the plan, N."""
        return len(self.gains)

    def stage(self, step: int) -> tuple[Array, Array, Array] | None:
        """Look up the affine law of one step.

        Args:
            step: The step, from 0. From the horizon on, the holding law applies.

        Returns:
            The gain ``(m, S)``, the feed-forward command ``(m,)`` and the mean ``(S,)``. None from the horizon on,
            if there is no holding law.
        """
        if step < self.horizon:
            return self.gains[step], self.feedforward[step], self.mean[step]
        if self.hold is None:
            return None
        return self.hold.gain, self.hold.feedforward, self.hold.mean

    def predict(self, stacked: Array, command: Array) -> Array:
        """Predict one step with the policy's model, including any nonlinear terms.

        Args:
            stacked: The stacked state, ``(..., S)``. Leading axes are batches.
            command: The command, ``(..., m)``.

        Returns:
            The expected next state, ``(..., n)``.
        """
        if self.terms:
            return self.terms.predict(stacked, command)
        return self.model.step(stacked, command)[..., : len(self.states)]

    def require_fit(self, project: Project) -> None:
        """Refuse a project that the policy cannot run on.

        Args:
            project: The project to run it with.

        Raises:
            InputError: If the project has other signals, or another period, than the policy was made for.
        """
        _require_same_signals("states", self.states, project.state_names)
        _require_same_signals("inputs", self.inputs, project.input_names)
        if not np.isclose(self.period, project.period, rtol=PERIOD_TOLERANCE, atol=0):
            raise InputError(
                f"The policy was made for a period of {self.period:g} s, "
                f"but the project's period is {project.period:g} s. Design it again."
            )

    def designed_project(self) -> Project | None:
        """Give the project that the policy was designed for.

        Returns:
            The project in ``settings``. None if those are missing, do not fit the policy, or cannot be read by this
            release.
        """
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
        """Put the certificate into words.

        Returns:
            Pairs of a title and its lines. The first says what is guaranteed, or why nothing is. Where they are
            known, there follow how much the robot may change, the likely outcome and the assumptions.
        """
        return verdict_sections(self)

    def summary(self, *, warnings: bool = True) -> str:
        """Give the :meth:`verdict` and the certificate's warnings as plain text.

        Args:
            warnings: False leaves those out, for a caller that shows them elsewhere.

        Returns:
            Each title, with its lines as a list below it.
        """
        rows = []
        last = [("Warnings", self.certificate.warnings)] if warnings and self.certificate.warnings else []
        for title, lines in [*self.verdict(), *last]:
            rows.append(f"{title}:")
            rows += [f"  - {line}" for line in lines]
        return "\n".join(rows)


def _require_same_signals(kind: str, in_policy: tuple[str, ...], in_project: tuple[str, ...]) -> None:
    if in_policy != in_project:
        raise InputError(
            f"The policy was made for other signals: its {kind} are {', '.join(in_policy)}, "
            f"but the project's are {', '.join(in_project)}. Design it again."
        )
