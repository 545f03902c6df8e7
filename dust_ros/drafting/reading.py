"""Guesses at the keys of the ``recording`` section that depend on how the robot behaved."""

import numpy as np

from dust_ros.drafting.roles import Roles
from dust_ros.drafting.rough_fit import rough_fit
from dust_ros.drafting.rounding import rounded
from dust_ros.estimation.estimate import Estimate
from dust_ros.project import Project
from dust_ros.system import Lags

TIMEOUTS = (0.1, 0.2, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0)
"""The seconds after which drivers commonly drop a command."""
PAUSE_INTERVALS = 3.0
"""A timeout is tried only if it is so many periods, and the commands pause for longer."""
CLEARLY_BETTER = 0.8
"""It is taken if it leaves at most this share of the error's variance."""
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
    steps = np.minimum([inside.argmax(axis=0).max(), inside[::-1].argmax(axis=0).max()], LONGEST_CUT * len(states))
    start, end = (rounded(count * project.period, project.period) for count in steps)
    if not (start or end):
        return None
    note = (
        f"The first {start:g} s and the last {end:g} s are skipped: the robot is outside its usual range there, and "
        "no draft with them was certified. Check that it was only starting and stopping."
    )
    return project.updated({"recording.start": start, "recording.end": end}), [note]
