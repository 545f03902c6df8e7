"""From recordings to the text of a project file."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from dust_ros.drafting.entries import is_writable, signal_entries
from dust_ros.drafting.limits import with_limits
from dust_ros.drafting.period import periods, shortest_period
from dust_ros.drafting.positions import with_positions
from dust_ros.drafting.reading import with_command_timeout
from dust_ros.drafting.roles import Roles, choose_roles
from dust_ros.drafting.signals import Signal
from dust_ros.drafting.task import guessed_move
from dust_ros.drafting.text import described, project_text
from dust_ros.drafting.trial import Trial, try_drafts
from dust_ros.errors import DataError, InputError
from dust_ros.project import Project
from dust_ros.recordings.bag_survey import survey_bag
from dust_ros.recordings.read import find_recordings, is_bag
from dust_ros.recordings.standard_types import sending_warnings
from dust_ros.recordings.survey import Survey
from dust_ros.recordings.table_survey import survey_tables

MOST_NAMED = 40
"""So many signals are named in an error."""


def draft_project(paths: Path | Iterable[Path], progress: Callable[[str], None] = lambda stage: None) -> str:
    """Guess the states, the commands, the period and a task. The same recordings always give the same draft.

    Args:
        paths: Bags, tables and folders of them. The signals are chosen from the first recording, and the task is
            tried on all.
        progress: Is told each stage of the work as it begins, in a few words.

    Returns:
        The text of a commented project file, which loads. Its comments say whether ``design`` certifies it.

    Raises:
        DataError: If the recording cannot be read, or lacks a command and a state that both move.
    """
    named = [paths] if isinstance(paths, Path) else list(paths)
    sources = find_recordings(named)
    survey = _survey(sources)
    progress("choosing the signals")
    roles = _roles(survey, sources[0])
    project, notes = _first_project(survey, roles, sources[0])
    options = [project.period]
    if survey.has_clock:
        progress("choosing the period")
        project, timeout_notes = with_command_timeout(project, roles)
        notes += timeout_notes
        options = periods(roles, project)
    positioned, position_notes = with_positions(project.updated({"period": options[0]}), roles)
    trial = try_drafts(with_limits(positioned, roles), options, named, progress)
    others = f" and tried on all {len(sources)} recordings" if len(sources) > 1 else ""
    comments = [
        f"Drafted from {sources[0].name}{others}. The states, commands, period and task are guesses: check them.",
        _verdict(trial),
        *survey.notes,
        *notes,
        *position_notes,
        *_period_notes(survey, project.period, trial.project.period),
        *trial.notes,
        *sending_warnings(trial.project),
    ]
    return project_text(trial.project.to_dict(), comments, _listing(survey, roles))


def _survey(sources: Sequence[Path]) -> Survey:
    try:
        if is_bag(sources[0]):
            return survey_bag(sources[0])
        return survey_tables([source for source in sources if not is_bag(source)])
    except InputError as error:
        raise DataError(f"{sources[0]}: {error}") from None


def _roles(survey: Survey, source: Path) -> Roles:
    signals = [Signal.of(candidate) for candidate in survey.candidates if is_writable(candidate)]
    if roles := choose_roles([signal for signal in signals if signal]):
        return roles
    names = ", ".join(str(candidate.keys["name"])[:60] for candidate in survey.candidates[:MOST_NAMED])
    cause = (
        f"{source} needs a command and a state that both move, and are not copies of each other. Record both while "
        f"the command varies. Its numeric signals: {names or 'none'}."
    )
    raise DataError(" ".join([cause, *survey.notes]))


def _first_project(survey: Survey, roles: Roles, source: Path) -> tuple[Project, list[str]]:
    """The project at the shortest period, with a task that needs no model, and a note for each guess."""
    entries, notes = signal_entries(roles, survey.candidates)
    if not roles.is_shown:
        notes.insert(0, "No signal clearly predicts another, so the roles rest on the signals' names and shapes alone.")
    settings = {
        "period": shortest_period(roles) if survey.has_clock else 1.0,
        **entries,
        "recording": survey.recording,
        "task": guessed_move(roles).task(),
    }
    try:
        return Project.from_dict(settings), notes
    except InputError as error:
        raise DataError(f"{source} gives no valid project: {error} Check its times and their unit.") from None


def _verdict(trial: Trial) -> str:
    if trial.obstacle:
        return f"No draft was found that design certifies. Of this one: {trial.obstacle}"
    return "With the same data, design certifies this draft as it stands."


def _period_notes(survey: Survey, shortest: float, period: float) -> list[str]:
    if not survey.has_clock:
        return ["There is no clock, so each row is one step. Set period to the real time between rows."]
    if period > shortest:
        return [f"The recording allows a period of {shortest:g} s, but {period:g} s suits the robot's response better."]
    return []


def _listing(survey: Survey, roles: Roles) -> list[str]:
    """A line for each signal, those that move first, with the reason if it was set aside."""
    reasons = {signal.candidate: f": {reason}" for signal, reason in roles.left_out.items()}
    found = [candidate for candidate in survey.candidates if len(candidate.values)]
    found.sort(key=lambda candidate: candidate.values.min() == candidate.values.max())
    return [described(candidate, survey.has_clock) + reasons.get(candidate, "") for candidate in found]
