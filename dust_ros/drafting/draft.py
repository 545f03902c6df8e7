"""From recordings to the text of a project file."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from dust_ros.drafting.command_constants import with_constants
from dust_ros.drafting.command_limits import with_limits
from dust_ros.drafting.entries import is_writable, signal_entries
from dust_ros.drafting.modest_moves import move_without_a_model
from dust_ros.drafting.period import periods_to_try, shortest_period
from dust_ros.drafting.positions import with_positions
from dust_ros.drafting.reading_keys import with_command_timeout
from dust_ros.drafting.roles import Roles, choose_roles
from dust_ros.drafting.signal_traits import FEWEST_SAMPLES, SignalTraits
from dust_ros.drafting.trial import Trial, try_drafts
from dust_ros.drafting.yaml_text import describe_signal, project_text
from dust_ros.errors import DataError, InputError
from dust_ros.project import Project
from dust_ros.recordings.bag_survey import survey_bag
from dust_ros.recordings.discovery import find_recordings, is_bag
from dust_ros.recordings.standard_types import sending_warnings
from dust_ros.recordings.survey import Survey
from dust_ros.recordings.tables.table_survey import survey_tables

MOST_NAMED = 40
"""At most so many signals or recordings are named in one sentence."""
LONGEST_NAME = 60
"""A signal's name is cut to so many characters there."""
NO_EVIDENCE = "No signal clearly predicts another, so the roles rest on the signals' names and shapes alone."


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
    given = [paths] if isinstance(paths, Path) else list(paths)
    source, survey, roles = _first_usable_recording(find_recordings(given), progress)
    first = _first_project(survey, roles, source)

    progress("choosing the period")
    project, timeout_notes = with_command_timeout(first, roles)
    periods = periods_to_try(roles, project) if survey.has_clock else [project.period]
    if not roles.has_evidence:
        periods = periods[:1]
    project, position_notes = with_positions(project.updated({"period": periods[0]}), roles)
    trial = try_drafts(with_limits(project, roles), periods, given, progress)
    project, constant_notes = with_constants(trial.project, survey.candidates, source)

    names = ", ".join(path.resolve().name for path in given[:MOST_NAMED])
    comments = [
        f"Drafted from {names}. The states, commands, period and task are guesses: check them.",
        _verdict(trial),
        *survey.notes,
        *([] if roles.has_evidence else [NO_EVIDENCE]),
        *_period_notes(survey, first.period, project.period),
        *timeout_notes,
        *trial.notes,
        *position_notes,
        *constant_notes,
        *sending_warnings(project),
    ]
    return project_text(project.to_dict(), comments, _list_signals(survey, roles))


def _first_usable_recording(sources: Sequence[Path], progress: Callable[[str], None]) -> tuple[Path, Survey, Roles]:
    """The first bag or the first tables, whichever has a command and a state. The kind that comes first is tried first.

    Returns:
        Its path, its survey, and the roles of its signals.
    """
    bags = [source for source in sources if is_bag(source)]
    tables = [source for source in sources if not is_bag(source)]
    groups = (bags, tables) if is_bag(sources[0]) else (tables, bags)
    failures = []
    for group in filter(None, groups):
        source = group[0]
        try:
            survey = survey_bag(source) if group is bags else survey_tables(group)
        except InputError as error:
            failures.append(f"{source}: {error}")
            continue
        progress("choosing the signals")
        traits = [SignalTraits.of(signal) for signal in survey.candidates if is_writable(signal)]
        if roles := choose_roles([signal for signal in traits if signal]):
            return source, survey, roles
        failures.append(_why_no_roles(survey, source))
    raise DataError(" ".join(failures))


def _why_no_roles(survey: Survey, source: Path) -> str:
    cause = f"{source} needs a command and a state that both move, and are not copies of each other."
    samples = max((len(signal.values) for signal in survey.candidates), default=FEWEST_SAMPLES)
    if samples < FEWEST_SAMPLES:
        remedy = f"It has only {samples} sample(s) of each signal: record for longer."
    else:
        remedy = "Record both while the command varies."
    names = ", ".join(str(signal.keys["name"])[:LONGEST_NAME] for signal in survey.candidates[:MOST_NAMED])
    return " ".join([cause, remedy, f"Its numeric signals: {names or 'none'}.", *survey.notes])


def _first_project(survey: Survey, roles: Roles, source: Path) -> Project:
    """The project at the shortest period, with a task that needs no model."""
    settings = {
        "period": shortest_period(roles) if survey.has_clock else 1.0,
        **signal_entries(roles),
        "recording": survey.recording,
        "task": move_without_a_model(roles).task(),
    }
    try:
        return Project.from_dict(settings)
    except InputError as error:
        raise DataError(f"{source} gives no valid project: {error} Check its times and their unit.") from None


def _verdict(trial: Trial) -> str:
    if trial.refusal:
        return f"No draft was found that design certifies. Of this one: {trial.refusal}"
    return "With the same data, design certifies this draft as it stands."


def _period_notes(survey: Survey, shortest: float, period: float) -> list[str]:
    if not survey.has_clock:
        return ["There is no clock, so each row is one step. Set period to the real time between rows."]
    if period > shortest:
        return [f"The recording allows a period of {shortest:g} s, but {period:g} s suits the robot's response better."]
    return []


def _list_signals(survey: Survey, roles: Roles) -> list[str]:
    """A line for each signal, those that move first, with the reason if it was set aside."""
    reasons = {signal.recorded: f": {reason}" for signal, reason in roles.left_out.items()}
    signals = [signal for signal in survey.candidates if len(signal.values)]
    signals.sort(key=lambda signal: signal.values.min() == signal.values.max())
    return [describe_signal(signal, survey.has_clock) + reasons.get(signal, "") for signal in signals]
