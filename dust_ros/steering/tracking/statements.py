"""What is said of tracking: its guarantees, a range beyond the data, and why no law was found."""

from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array, none_for_nan, rounded_up
from dust_ros.errors import Remedy
from dust_ros.policy.tracking import Tracking, TrackingBounds
from dust_ros.project import Project
from dust_ros.steering.coverage import Coverage
from dust_ros.steering.tracking.equilibria import Equilibria
from dust_ros.steering.tracking.search import TrackingTrial
from dust_ros.verification.tracking.tracking_requirements import TrackingRequirements

CHECKED_VALUES = 9
"""So many values of each range must each have been recorded, or a recording of its two ends would cover it."""
UNSTABLE_USAGE = 100
"""A law that misses the target by more than this factor is called unstable, since its figures would mean nothing."""
MOST_LOOSENING = 10
"""No looser target is proposed for a law that misses by this factor. That would be another task."""
LOOSER = 1.25
"""A looser target is proposed at this multiple of what the best law reached, so that the next design has room."""


def guarantees(
    project: Project, tracking: Tracking, bounds: TrackingBounds, requirements: TrackingRequirements
) -> list[str]:
    """The sentences of the certificate: on each set point, on settling, on loads and on the limits."""
    sentences = []
    for entry, index, lag in zip(project.set_points, tracking.set_points.states, bounds.lag, strict=True):
        state = project.states[index]
        low, high = map(state.amount, entry.range)
        sentence = f"After the horizon, {state.name} follows set points from {low} to {high}."
        if np.isfinite(entry.max_rate):
            rate = f"{state.amount(entry.max_rate)} a second"
            sentence += f" Its mean trails one that moves at {rate} by at most {state.amount(lag)}."
        sentences.append(sentence)

    sentences.append(_settling_guarantee(project, bounds, requirements))
    if bounds.load.any():
        sentences.append(_load_guarantee(project, tracking, bounds))
    if requirements.constraints:
        names = ", ".join(constraint.name for constraint in requirements.constraints)
        sentences.append(
            f"While tracking, each limit of the states ({names}) is violated with a chance of at most "
            f"{project.design.limit_risk:g} a step. Commands are clipped to theirs."
        )
    return sentences


def _settling_guarantee(project: Project, bounds: TrackingBounds, requirements: TrackingRequirements) -> str:
    held = _listed([project.state_names[i] for i in requirements.held])
    settled = f"the mean of {held} is within its tolerance"
    if len(project.task.target.bounded):
        settled += ", with the target's spread"
    time = f"{bounds.settling_time:g} s"
    if project.set_points:
        return f"From {time} after any change of the set points, {settled}."
    return f"After the horizon, integral action holds the target. From {time} later, {settled}."


def _load_guarantee(project: Project, tracking: Tracking, bounds: TrackingBounds) -> str:
    where = "At rest anywhere in that range" if project.set_points else "At rest"
    loads = [
        f"±{signal.amount(load)} on {signal.name}"
        for signal, load in zip(project.inputs, bounds.load, strict=True)
        if load
    ]
    deviations = [
        f"{project.state_names[i]} by at most {project.states[i].amount(bounds.load_deviation[i])}"
        for i in tracking.feedback.states
    ]
    return (
        f"{where}, a constant load of up to {' or '.join(loads)} is rejected within the limits. It moves the mean of "
        f"{_listed(deviations)}, and after {bounds.recovery_time:g} s the tolerance holds again."
    )


def load_warnings(project: Project, bounds: TrackingBounds) -> list[str]:
    """A warning for the inputs on which no load is certified, if there are any."""
    names = [signal.name for signal, load in zip(project.inputs, bounds.load, strict=True) if not load]
    if not names:
        return []
    return [
        f"No load on {_listed(names)} is certified: holding the robot leaves no room for one within the limits and "
        "the recorded commands. Integral action still works against it."
    ]


def beyond_reach(equilibria: Equilibria, coverage: Coverage) -> list[str]:
    """The reasons for which a range cannot be certified whatever the law: the data or the limits do not cover it."""
    if not equilibria.problem.project.set_points:
        return []
    # A command beyond the data says nothing new of a state that is beyond them too.
    return _states_beyond_reach(equilibria, coverage) or _commands_beyond_reach(equilibria, coverage)


def _states_beyond_reach(equilibria: Equilibria, coverage: Coverage) -> list[str]:
    project = equilibria.problem.project
    reasons = []
    for entry, index in zip(project.set_points, equilibria.set_points.states, strict=True):
        values = np.linspace(*entry.range, CHECKED_VALUES)
        ends_first = np.r_[values[0], values[-1], values[1:-1]]
        if gap := _first_gap(coverage, len(project.inputs) + index, ends_first):
            reasons.append(
                f"The range of the set point for {entry.state} lies outside the region that the data covered: it "
                f"includes {project.states[index].amount(gap.value, 3)}, but the recording {gap.shortfall}. Narrow the "
                "range, or record an experiment over all of it and a little beyond."
            )
    return reasons


def _commands_beyond_reach(equilibria: Equilibria, coverage: Coverage) -> list[str]:
    reasons = []
    for j, signal in enumerate(equilibria.problem.project.inputs):
        commands = equilibria.sampled_rests[:, j]
        ends = np.array([commands.min(), commands.max()])
        outside = ends[(ends <= signal.limits[0]) | (ends >= signal.limits[1])]
        if len(outside):
            reasons.append(
                f"Holding the set points takes {signal.name} at about {signal.amount(outside[0], 3)}, outside its "
                f"limits {list(signal.limits)}. Narrow their range."
            )
        elif gap := _first_gap(coverage, j, ends):
            reasons.append(
                f"The range of the set points lies outside the region that the data covered: holding it takes "
                f"{signal.name} at about {signal.amount(gap.value, 3)}, but the recording {gap.shortfall}. Narrow the "
                "range, or record an experiment that goes a little further."
            )
    return reasons


def failure(project: Project, trial: TrackingTrial | None, requirements: TrackingRequirements) -> str:
    """Why the best law did not meet the target, or why there is none."""
    if trial is None:
        return (
            "No stationary law was found that holds the robot there. Check that the inputs can hold these states "
            "in place, which those of a wheeled base cannot do for its pose."
        )
    of_means = trial.sequence.mean_usage[trial.covered].max(axis=0)
    of_spread = trial.sequence.spread_usage[trial.covered].max()
    of_limits = trial.sequence.limit_usage[trial.covered].max(axis=0)
    of_target = max(of_means.max(), of_spread)
    where = "somewhere in the range of the set points" if project.set_points else "at the target"
    if of_target > UNSTABLE_USAGE:
        return f"No law with integral action keeps all the plausible robots stable {where}."
    if trial.violates_a_limit and of_target <= 1:
        return (
            f"Tracking violates the limit of {requirements.constraints[of_limits.argmax()].name} too often. Keep the "
            "set points further from it, or give them a lower max_rate."
        )
    if of_spread > 1:
        return f"With integral action, the spread is {rounded_up(of_spread):g} times the target's {where}."
    state = project.states[requirements.held[of_means.argmax()]]
    return f"The mean of {state.name} settles only within {rounded_up(of_means.max()):g} times its tolerance {where}."


def proposals(project: Project, trial: TrackingTrial | None) -> list[Remedy]:
    """Changes that may lead to a certificate. They are yet to be tried."""
    found = []
    model = project.model
    if model.terms is None or model.state_lags is not None or model.input_lags is not None:
        changes = {f"model.{key}": "auto" for key in ("state_lags", "input_lags", "terms")}
        found.append(Remedy("Let the data choose the model: leave its lags and terms on auto.", changes))
    if trial and trial.usage < MOST_LOOSENING:
        found.append(_looser_target(project, rounded_up(LOOSER * trial.usage)))
    if project.set_points:
        found.append(_halved_ranges(project))
    return found


def _looser_target(project: Project, factor: float) -> Remedy:
    def loosened(sizes: Array) -> list[float | None]:
        return none_for_nan(rounded_up(factor * size) for size in sizes)

    target = project.task.target
    changes = {
        "task.target.std": loosened(target.stds),
        "task.target.tolerance": loosened(target.tolerances),
        "task.target.covariance": None,
    }
    return Remedy(f"Loosen the target's std and tolerance by a factor of {factor:g}.", changes)


def _halved_ranges(project: Project) -> Remedy:
    """Each range, shrunk to half about its point that is nearest to the target."""
    changes = {}
    described = []
    for number, entry in enumerate(project.set_points):
        centre = np.clip(project.task.target.mean[project.state_names.index(entry.state)], *entry.range)
        halved = [float(f"{(end + centre) / 2:.4g}") for end in entry.range]
        changes[f"tracking.set_points.{number}.range"] = halved
        described.append(f"{entry.state} {halved}")
    return Remedy(f"Halve the range of the set points: {', '.join(described)}.", changes)


class _Gap(NamedTuple):
    """A value that the data did not cover, and the words for how the recording falls short of it."""

    value: float
    shortfall: str


def _first_gap(coverage: Coverage, signal: int, values: Array) -> _Gap | None:
    """The first of some values of a signal of ``[u; x]`` that the data did not cover."""
    for value in values:
        if shortfall := coverage.gap(signal, value):
            return _Gap(value, shortfall)
    return None


def _listed(items: list[str]) -> str:
    """Items as in "a, b and c"."""
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"
