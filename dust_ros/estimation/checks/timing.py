"""Checks that no state responds to the command of its own row.

A controller reads a state before it sends that row's command. A state that has responded already was recorded too
early, and a model of it gives the law a step that it does not have.

This is a test of instantaneous causality in a vector autoregression, in three steps.

1. ``timing_fit.py`` takes away from a row's states and commands all that the rows before predict. What is left is
   their innovations.
2. If the innovations of a state and a command are correlated, one responded to the other. Under feedback the command
   did, which is as it should be. So ``timing_link.py`` measures each such link, and looks for signs of its direction.
3. This module weighs the links of all the states, and words the verdict.
"""

from collections.abc import Sequence

from dust_ros.estimation.checks import Check
from dust_ros.estimation.checks.timing_fit import SameRowFit, fit_same_row
from dust_ros.estimation.checks.timing_link import SameRowLink
from dust_ros.project import Project
from dust_ros.recordings.after_command import samples_early
from dust_ros.recordings.episode import Episode

FEEDBACK_STRENGTH = 0.35
"""Feedback from one state with a link of this strength may also account for the links of the others."""
WHOLE_ROW = 0.75
"""A state that is early by more than this share of a step is taken to be a whole row early."""


def check_timing(episodes: Sequence[Episode], project: Project) -> Check:
    """A state must not respond to the command of its own row.

    Args:
        episodes: As they were read. The screening for outliers would take such responses for glitches.
        project: The signals and the period.

    Returns:
        The check, which passes if the data are too short to tell. If it fails, it names the early states, and the
        value of ``after_command`` that puts them right.
    """
    fit = fit_same_row(episodes)
    if fit is None:
        return Check("timing", True, "The data are too short to show when each state was sampled.", could_run=False)
    early = _early_states(fit)
    if not early:
        return Check("timing", True, "No state was found to respond to the command of its own row.")
    names = " and ".join(project.states[link.state].name for link in early)
    verb = "responds" if len(early) == 1 else "respond"
    clearest = max(early, key=lambda link: link.strength)
    setting = _after_command_setting(clearest, episodes[0], project)
    return Check(
        "timing",
        passed=False,
        finding=f"{names} {verb} to the command of the same row: "
        f"{project.inputs[clearest.command].name} explains {clearest.strength:.0%} of the one-step error of "
        f"{project.states[clearest.state].name} before a controller would have sent it.",
        remedy="The state was recorded after that command had acted, so the model would be wrong. "
        f"Set after_command: {setting} for {names} under states. If instead that "
        "command was computed from it, the excitation is lost in the noise: record with more.",
    )


def _early_states(fit: SameRowFit) -> list[SameRowLink]:
    """The links of the states that were recorded too early. Once one is shown to be, all that may be are listed."""
    links = [SameRowLink(fit, state) for state in range(fit.n)]
    suspects = [link for link in links if link.is_significant and link.is_large and not link.is_negative_feedback]
    has_feedback = any(link.is_negative_feedback and link.strength > FEEDBACK_STRENGTH for link in links)
    if any(link.is_response(has_feedback) for link in suspects):
        return suspects
    return []


def _after_command_setting(link: SameRowLink, episode: Episode, project: Project) -> str:
    """The value of ``after_command`` that puts a state right: ``true`` for a whole row, or else seconds."""
    period = project.period
    state_interval, command_interval = episode.provenance.intervals_of(link.state, period)
    moved_samples = samples_early(project.states[link.state], state_interval, command_interval, period)
    is_a_row_one_sample = state_interval > WHOLE_ROW * min(command_interval, period)
    if not moved_samples and (is_a_row_one_sample or link.lead > WHOLE_ROW):
        return "true"
    further_samples = max(1, round(link.lead * period / state_interval))
    return f"{moved_samples * state_interval + further_samples * state_interval:.3g}"
