"""Guesses the keys that say how to read a recording, from how the robot behaved."""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.drafting.guess import Guess
from dust_ros.drafting.roles import Roles
from dust_ros.drafting.rough_fit import rough_fit
from dust_ros.drafting.rounding import rounded
from dust_ros.errors import DataError
from dust_ros.estimation.checks.timing import check_timing
from dust_ros.estimation.checks.timing_link import HELD_COMMAND_SHARE
from dust_ros.estimation.estimate import Estimate
from dust_ros.project import Project
from dust_ros.recordings.after_command import moved_episode
from dust_ros.system import Lags

COMMON_TIMEOUTS = (0.1, 0.2, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0)
"""The seconds after which drivers commonly drop a command."""
SPORADIC_PERIODS = 3.0
"""Commands that come more than so many periods apart are sporadic. No shorter timeout is tried."""
CLEARLY_BETTER = 0.8
"""A timeout is taken if it leaves at most this share of the variance of the model's error."""
USUAL_QUANTILES = (0.25, 0.75)
"""The robot is under way once each state has been between these quantiles."""
CUT_MARGIN = 1.25
"""The ends are cut with this margin, since a robot stops following its model before it leaves its usual range."""
LONGEST_CUT = 0.2
"""The share of a recording that may be skipped at either end. More could hide a real fault."""


def with_command_timeout(project: Project, roles: Roles) -> Guess:
    """The project with a ``command_timeout``, if the robot evidently stopped when its commands paused."""
    shortest = SPORADIC_PERIODS * project.period
    longest_pause = max(np.diff(command.times).max() for command in roles.commands)
    timeouts = [timeout for timeout in COMMON_TIMEOUTS if shortest <= timeout < longest_pause]
    is_sporadic = any(command.interval > shortest for command in roles.commands)
    if not (timeouts and is_sporadic):
        return Guess(project, [])

    def with_timeout(timeout: float) -> Project:
        return project.updated({"recording.command_timeout": timeout})

    errors = {timeout: _log_error_variance(roles, with_timeout(timeout)) for timeout in timeouts}
    best = min(errors, key=errors.__getitem__)
    error_if_never_dropped = _log_error_variance(roles, with_timeout(2 * longest_pause))
    if not errors[best] < error_if_never_dropped + np.log(CLEARLY_BETTER):
        return Guess(project, [])
    note = f"The robot seems to drop a command after {best:g} s, so command_timeout says so."
    return Guess(with_timeout(best), [note])


def with_states_after_commands(project: Project, fitted: Estimate) -> Guess | None:
    """The project with ``after_command`` for the fewest states that pass the check of timing with it.

    None if that check passed, or if the key does not fix it. Also None unless the commands are mostly held: others
    may have been computed from the states, which only the user can tell.
    """
    if all(check.passed for check in fitted.checks if check.name == "timing"):
        return None
    episodes = fitted.recording.episodes
    changes = np.vstack([np.diff(episode.inputs, axis=0) for episode in episodes])
    held_shares = np.mean(changes == 0, axis=0)
    if (held_shares <= HELD_COMMAND_SHARE).any():
        return None

    def with_key(states: list[int]) -> Project:
        return project.updated({f"states.{index}.after_command": True for index in states})

    def passes(states: list[int]) -> bool:
        changed = with_key(states)
        try:
            return check_timing([moved_episode(episode, changed) for episode in episodes], changed).passed
        except DataError:  # they would move by a part of a step
            return False

    # Backward elimination: give every state the key, and take it from each that passes without.
    keyed = list(range(len(project.states)))
    if not passes(keyed):
        return None
    for index in range(len(project.states)):
        fewer = [other for other in keyed if other != index]
        if passes(fewer):
            keyed = fewer
    if not keyed:
        return None
    note = (
        f"{' and '.join(project.state_names[index] for index in keyed)} responded to the command of the same row, "
        "as a state does that is logged after that command has acted. after_command puts that right."
    )
    return Guess(with_key(keyed), [note])


def with_ends_skipped(project: Project, fitted: Estimate) -> Guess | None:
    """The project without the ends of its one recording, where a state is not yet or no longer in its middle half.

    A robot that is being switched on, or lies on its stop, does not follow the model of the rest. None if there are
    several recordings, or no such ends.
    """
    if len(fitted.recording.sources) > 1:
        return None
    states = np.vstack([episode.states for episode in fitted.recording.episodes])
    low, high = np.nanquantile(states, USUAL_QUANTILES, axis=0)
    is_usual = (states >= low) & (states <= high)

    def seconds_to_skip(is_usual_from_that_end: Array) -> float:
        steps_until_under_way = is_usual_from_that_end.argmax(axis=0).max()
        steps = min(CUT_MARGIN * steps_until_under_way, LONGEST_CUT * len(states))
        return rounded(steps * project.period, project.period)

    start = seconds_to_skip(is_usual)
    end = seconds_to_skip(is_usual[::-1])
    if not (start or end):
        return None
    note = (
        f"The first {start:g} s and the last {end:g} s are skipped: the robot is outside its usual range there, and "
        "no draft with them was certified. Check that it was only starting and stopping."
    )
    return Guess(project.updated({"recording.start": start, "recording.end": end}), [note])


def _log_error_variance(roles: Roles, project: Project) -> float:
    """The log of the variance of a small model's error in one step, as a mean over the states; infinite with none."""
    model = rough_fit(roles, project, Lags(1, 1))
    if model is None:
        return np.inf
    return float(np.mean(np.log(np.diag(model.noise) + model.data.resolution**2)))
