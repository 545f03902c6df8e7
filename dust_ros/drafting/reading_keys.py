"""Guesses at the keys that say how to read a recording, from how the robot behaved."""

import numpy as np

from dust_ros.drafting.roles import Roles
from dust_ros.drafting.rough_fit import rough_fit
from dust_ros.drafting.rounding import rounded
from dust_ros.errors import DataError
from dust_ros.estimation.checks.timing import check_timing
from dust_ros.estimation.checks.timing_link import HELD
from dust_ros.estimation.estimate import Estimate
from dust_ros.project import Project
from dust_ros.recordings.after_command import moved_episode
from dust_ros.system import Lags

TIMEOUTS = (0.1, 0.2, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0)
"""The seconds after which drivers commonly drop a command."""
PAUSE_INTERVALS = 3.0
"""A timeout is tried only if it is so many periods, and the commands pause for longer."""
CLEARLY_BETTER = 0.8
"""It is taken if it leaves at most this share of the error's variance."""
CUT_MARGIN = 1.25
"""A run-up is cut with this margin, since a robot stops following its model before it leaves its usual range."""
LONGEST_CUT = 0.2
"""The share of a recording that may be skipped at either end."""

Guess = tuple[Project, list[str]]
"""A project, and a note for each key that was guessed."""


def with_command_timeout(project: Project, roles: Roles) -> Guess:
    """The project with a ``command_timeout``, if the robot evidently stopped when its commands paused."""
    pause = max(np.diff(command.times).max() for command in roles.commands)
    options = [timeout for timeout in TIMEOUTS if PAUSE_INTERVALS * project.period <= timeout < pause]
    is_sporadic = any(command.interval > PAUSE_INTERVALS * project.period for command in roles.commands)
    if not (options and is_sporadic):
        return project, []

    def error(timeout: float) -> float:
        model = rough_fit(roles, project.updated({"recording.command_timeout": timeout}), Lags(1, 1))
        return float(np.mean(np.log(np.diag(model.noise) + model.data.resolution**2))) if model else np.inf

    best = min(options, key=error)
    if not error(best) < error(2 * pause) + np.log(CLEARLY_BETTER):
        return project, []
    note = f"The robot seems to drop a command after {best:g} s, so command_timeout says so."
    return project.updated({"recording.command_timeout": best}), [note]


def with_states_after_commands(project: Project, fitted: Estimate) -> Guess | None:
    """The project with ``after_command`` for the fewest states that pass the check of timing with it.

    None if that check passed, or if the key does not fix it. Also None unless the commands are mostly held: others
    may have been computed from the states, which only the user can tell.
    """
    episodes = fitted.recording.episodes
    if all(check.passed for check in fitted.checks if check.name == "timing"):
        return None
    changes = np.vstack([np.diff(episode.inputs, axis=0) for episode in episodes])
    if (np.mean(changes == 0, axis=0) <= HELD).any():
        return None

    def with_key(states: list[int]) -> Project:
        return project.updated({f"states.{index}.after_command": True for index in states})

    def passes(states: list[int]) -> bool:
        own = with_key(states)
        try:
            return check_timing([moved_episode(episode, own) for episode in episodes], own).passed
        except DataError:  # they would move by a part of a step
            return False

    early = list(range(len(project.states)))
    if not passes(early):
        return None
    for index in list(early):
        if passes(fewer := [other for other in early if other != index]):
            early = fewer
    note = (
        f"{' and '.join(project.state_names[index] for index in early)} responded to the command of the same row, "
        "as a state does that is logged after that command has acted. after_command puts that right."
    )
    return (with_key(early), [note]) if early else None


def without_run_up(project: Project, fitted: Estimate) -> Guess | None:
    """The project without the ends of its one recording, where a state is not yet or no longer in its middle half.

    A robot that is being switched on, or lies on its stop, does not follow the model of the rest. None if there are
    several recordings, or no such ends.
    """
    episodes = fitted.recording.episodes
    if len(fitted.recording.sources) > 1:
        return None
    states = np.vstack([episode.states for episode in episodes])
    low, high = np.nanquantile(states, [0.25, 0.75], axis=0)
    inside = (states >= low) & (states <= high)
    outside = np.array([inside.argmax(axis=0).max(), inside[::-1].argmax(axis=0).max()])
    steps = np.minimum(CUT_MARGIN * outside, LONGEST_CUT * len(states))
    start, end = (rounded(count * project.period, project.period) for count in steps)
    if not (start or end):
        return None
    note = (
        f"The first {start:g} s and the last {end:g} s are skipped: the robot is outside its usual range there, and "
        "no draft with them was certified. Check that it was only starting and stopping."
    )
    return project.updated({"recording.start": start, "recording.end": end}), [note]
