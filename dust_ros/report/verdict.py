"""The top of the page: what is guaranteed, or why nothing is and what to do."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import rounded_up, spread
from dust_ros.policy import Policy
from dust_ros.project import Project

FEW_LINES = 6
"""A longer list starts folded, so that a robot with many states does not push the plan off the screen."""


@dataclass(frozen=True)
class Section:
    """A titled list that the reader can open and close.

    Attributes:
        title: Its heading.
        lines: Its items.
        always_open: Whether it matters too much to start folded, however long it is.
    """

    title: str
    lines: Sequence[str]
    always_open: bool = False

    @property
    def is_open(self) -> bool:
        """Whether it starts unfolded."""
        return self.always_open or len(self.lines) <= FEW_LINES


@dataclass(frozen=True)
class Bound:
    """One requirement of the task beside the bound that was certified, in the state's units.

    Attributes:
        allowed: What the task allows.
        found: The bound, rounded up.
        percent: The bound as a share of what is allowed, from 0 to 100.
    """

    allowed: float
    found: float
    percent: int


@dataclass(frozen=True)
class StateRow:
    """What is certified of one state at the horizon. None stands for what the task leaves free.

    Attributes:
        name: The state's name.
        unit: Its unit, if it has one.
        target: The mean that the task asks for.
        mean: The true mean's distance from that.
        std: The standard deviation.
    """

    name: str
    unit: str | None
    target: float | None
    mean: Bound | None
    std: Bound | None


@dataclass(frozen=True)
class PageVerdict:
    """The top of the page, as plain text and numbers.

    Attributes:
        is_certified: Whether the policy is.
        title: The heading.
        lead: The verdict in a few sentences; empty if the policy's file does not hold its task.
        rows: The table of bounds; empty without a certificate, or without that task.
        lines: What stands in place of a missing table: the reasons against a certificate, or else the guarantees.
        sections: The lists below.
    """

    is_certified: bool
    title: str
    lead: str
    rows: list[StateRow]
    lines: Sequence[str]
    sections: list[Section]


def make_verdict(policy: Policy, designed: Project | None) -> PageVerdict:
    """Arrange a policy's verdict for the page.

    Args:
        policy: The policy.
        designed: The project that it was made for, if its file says.

    Returns:
        What the page shows above the plan.
    """
    certificate = policy.certificate
    (title, lines), *other_lists = policy.verdict()
    lead = ""
    rows = []
    sections = []
    if not certificate.certified and certificate.method == "certified":
        title = "Not certified"  # naming this method as well would read as a contradiction
        lead = "Nothing is guaranteed. Fix what is listed, and design again."
    elif not certificate.certified:
        lead = "Nothing is guaranteed. Set design.method to certified, and design again."
    elif designed is not None and certificate.drift is not None:
        lead = _certified_lead(policy, designed)
        rows = _state_rows(policy, designed)
        # The table shows only the horizon, so what tracking guarantees is in these words alone.
        sections.append(Section("Each guarantee in words", lines, always_open=policy.tracking is not None))
    if certificate.warnings:
        sections.append(Section("Warnings", certificate.warnings, always_open=True))
    sections += [Section(other_title, other_lines) for other_title, other_lines in other_lists]
    return PageVerdict(certificate.certified, title, lead, rows, lines, sections)


def _certified_lead(policy: Policy, project: Project) -> str:
    seconds = policy.horizon * policy.period
    sentences = [
        f"This policy takes the robot to its target in {seconds:g} s ({policy.horizon} steps), "
        f"and then {_after_the_horizon(policy, project)}."
    ]
    has_limits = np.isfinite([signal.limits for signal in project.signals]).any()
    if has_limits or project.task.half_planes:
        sentences.append(
            f"On the way, each limit is violated with a chance of at most {100 * project.design.limit_risk:g}% a step."
        )
    sentences.append(
        "The chance that noise in the recording makes this untrue is at most about "
        f"{100 * policy.certificate.risk:g}%, on the assumptions below."
    )
    return " ".join(sentences)


def _after_the_horizon(policy: Policy, project: Project) -> str:
    if policy.tracking and project.set_points:
        return "follows set points, with integral action"
    if policy.tracking:
        return "holds it without offset"
    if policy.hold:
        return "holds it there"
    return "ends, since it has no holding law"


def _state_rows(policy: Policy, project: Project) -> list[StateRow]:
    target = project.task.target
    planned_miss = np.abs(policy.mean[-1, : len(policy.states)] - target.mean)
    largest_miss = planned_miss + np.asarray(policy.certificate.drift)[-1]
    largest_std = spread(policy.covariance[-1])
    return [
        StateRow(
            name=state.name,
            unit=state.unit,
            target=target.mean[i] if i in target.aimed else None,
            mean=_bound(largest_miss[i], allowed=target.tolerances[i]),
            std=_bound(largest_std[i], allowed=target.stds[i]),
        )
        for i, state in enumerate(project.states)
    ]


def _bound(found: float, allowed: float) -> Bound | None:
    if np.isnan(allowed):
        return None
    # Rounding up must not make a bound that was met look as if it were not.
    return Bound(allowed, found=min(rounded_up(found), allowed), percent=round(min(100 * found / allowed, 100)))
