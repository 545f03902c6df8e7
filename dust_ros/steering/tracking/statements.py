"""What is said of tracking: its guarantees, a range beyond the data, and why no law was found."""

from typing import Any

import numpy as np

from dust_ros.arrays import Array, rounded_up
from dust_ros.errors import Remedy
from dust_ros.policy.tracking import Tracking, TrackingBounds
from dust_ros.project import Project
from dust_ros.steering.coverage import Coverage
from dust_ros.steering.tracking.equilibria import Equilibria
from dust_ros.steering.tracking.search import TrackingTrial
from dust_ros.verification.tracking.moves import Demands

CHECKED_VALUES = 9
"""So many values of each range must each have been recorded, or a recording of its two ends would cover it."""
LOOSER = 1.25
"""A looser target is proposed at this multiple of what the best law reached."""


def guarantees(project: Project, tracking: Tracking, bounds: TrackingBounds, demands: Demands) -> list[str]:
    """The sentences of the certificate."""
    held = _listed([project.state_names[i] for i in demands.held])
    spread = ", with the target's spread" * bool(len(project.task.target.bounded))
    settled = f"the mean of {held} is within its tolerance{spread}"
    time = f"{bounds.settling_time:g} s"
    lines = []
    for number, entry in enumerate(project.set_points):
        state = project.states[tracking.set_points.states[number]]
        low, high = map(state.amount, entry.range)
        line = f"After the horizon, {state.name} follows set points from {low} to {high}."
        if np.isfinite(entry.max_rate):
            rate = f"{state.amount(entry.max_rate)} a second"
            line += f" Its mean trails one that moves at {rate} by at most {state.amount(bounds.lag[number])}."
        lines.append(line)
    if project.set_points:
        lines.append(f"From {time} after any change of the set points, {settled}.")
    else:
        lines.append(f"After the horizon, integral action holds the target. From {time} later, {settled}.")
    if bounds.load.any():
        loads = [f"±{s.amount(load)} on {s.name}" for s, load in zip(project.inputs, bounds.load, strict=True) if load]
        moves = [
            f"{project.state_names[i]} by at most {project.states[i].amount(bounds.load_deviation[i])}"
            for i in tracking.feedback.states
        ]
        lines.append(
            f"At rest{' anywhere in that range' * bool(project.set_points)}, a constant load of up to "
            f"{', or '.join(loads)}, is rejected within the limits. It moves the mean of {_listed(moves)}, and after "
            f"{bounds.recovery_time:g} s the tolerance holds again."
        )
    if names := ", ".join(constraint.name for constraint in demands.constraints):
        lines.append(
            f"While tracking, each limit of the states ({names}) is violated with a chance of at most "
            f"{project.design.limit_risk:g} a step. Commands are clipped to theirs."
        )
    return lines


def load_warnings(project: Project, bounds: TrackingBounds) -> list[str]:
    """A warning for the inputs on which no load is certified."""
    names = [signal.name for signal, load in zip(project.inputs, bounds.load, strict=True) if not load]
    return [
        f"No load on {_listed(names)} is certified: holding the robot leaves no room for one within the limits and "
        "the recorded commands. Integral action still works against it."
    ] * bool(names)


def beyond_reach(equilibria: Equilibria, coverage: Coverage) -> list[str]:
    """The reasons for which a range cannot be certified whatever the law: the data or the limits do not cover it."""
    project = equilibria.problem.project
    m = len(project.inputs)
    reasons = []
    for entry, index in zip(project.set_points, equilibria.set_points.states, strict=True):
        values = np.linspace(*entry.range, CHECKED_VALUES)[np.r_[0, -1, 1 : CHECKED_VALUES - 1]]
        for value, gap in _first_gap(coverage, m + index, values):
            reasons.append(
                f"The range of the set point for {entry.state} lies outside the region that the data covered: it "
                f"includes {project.states[index].amount(value, 3)}, but the recording {gap}. Narrow the range, or "
                "record an experiment over all of it and a little beyond."
            )
    for j, signal in enumerate(project.inputs if project.set_points and not reasons else ()):
        commands = equilibria.sampled_rests[:, j]
        ends = np.array([commands.min(), commands.max()])
        outside = ends[(ends <= signal.limits[0]) | (ends >= signal.limits[1])]
        if len(outside):
            reasons.append(
                f"Holding the set points takes {signal.name} at about {signal.amount(outside[0], 3)}, outside its "
                f"limits {list(signal.limits)}. Narrow their range."
            )
        for value, gap in _first_gap(coverage, j, ends[: 2 * (not len(outside))]):
            reasons.append(
                f"The range of the set points lies outside the region that the data covered: holding it takes "
                f"{signal.name} at about {signal.amount(value, 3)}, but the recording {gap}. Narrow the range, or "
                "record an experiment that goes a little further."
            )
    return reasons


def failure(project: Project, trial: TrackingTrial, demands: Demands) -> str:
    """Why the best law did not meet the target."""
    tour = trial.tour
    means = tour.mean_shares[trial.kept].max(axis=0)
    spread = tour.spread_shares[trial.kept].max()
    limits = tour.limit_shares[trial.kept].max(axis=0)
    where = "somewhere in the range of the set points" if project.set_points else "at the target"
    if max(means.max(), spread) > 100:
        return f"No law with integral action keeps all the plausible robots stable {where}."
    if (limits > 1).any() and max(means.max(), spread) <= 1:
        return (
            f"Tracking violates the limit of {demands.constraints[limits.argmax()].name} too often. Keep the set "
            "points further from it, or give them a lower max_rate."
        )
    if spread > 1:
        return f"With integral action, the spread is {rounded_up(spread):g} times the target's {where}."
    state = project.states[demands.held[means.argmax()]]
    return f"The mean of {state.name} settles only within {rounded_up(means.max()):g} times its tolerance {where}."


def proposals(project: Project, trial: TrackingTrial | None) -> list[Remedy]:
    """Changes that may lead to a certificate. They are yet to be tried."""
    target = project.task.target
    found = []
    model = project.model
    if model.terms is None or model.state_lags is not None or model.input_lags is not None:
        freer: dict[str, Any] = {f"model.{key}": "auto" for key in ("state_lags", "input_lags", "terms")}
        found.append(Remedy("Let the data choose the model: leave its lags and terms on auto.", freer))
    if trial and trial.share < 10:
        factor = rounded_up(LOOSER * trial.share)
        changes = {
            "task.target.std": [None if np.isnan(std) else rounded_up(factor * std) for std in target.stds],
            "task.target.tolerance": [None if np.isnan(t) else rounded_up(factor * t) for t in target.tolerances],
            "task.target.covariance": None,
        }
        found.append(Remedy(f"Loosen the target's std and tolerance by a factor of {factor:g}.", changes))
    if project.set_points:
        centres = [np.clip(target.mean[project.state_names.index(e.state)], *e.range) for e in project.set_points]
        halves = {
            f"tracking.set_points.{number}.range": [float(f"{(end + centre) / 2:.4g}") for end in entry.range]
            for number, (entry, centre) in enumerate(zip(project.set_points, centres, strict=True))
        }
        ranges = ", ".join(f"{e.state} {half}" for e, half in zip(project.set_points, halves.values(), strict=True))
        found.append(Remedy(f"Halve the range of the set points: {ranges}.", halves))
    return found


def _first_gap(coverage: Coverage, index: int, values: Array) -> list[tuple[float, str]]:
    return [(value, gap) for value in values if (gap := coverage.gap(index, value))][:1]


def _listed(items: list[str]) -> str:
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)
