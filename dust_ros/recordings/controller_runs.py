"""Cuts the runs of the controller node out of its bag, for replay."""

import itertools
import math
from collections.abc import Iterator

from dust_ros.recordings.episode import ControllerRun, Episode
from dust_ros.recordings.notes import NodeNotes
from dust_ros.recordings.resampling import TickRows
from dust_ros.recordings.segments import Segment


def controller_runs(rows: TickRows, segment: Segment, notes: NodeNotes, source: str) -> Iterator[ControllerRun]:
    """Find the runs in one segment. Each lasts from the note of its start to that of the next.

    Args:
        rows: The segment at its ticks.
        segment: Tells which notes are its own, since a clock that jumps back repeats its times.
        notes: Those of the whole bag.
        source: What messages call the bag.

    Yields:
        Each run that has a tick, with all of its ticks, trusted or not.
    """
    starts = [note for note in notes.run_starts if segment.contains(note.sequence_number)]
    events = [note for note in notes.events if segment.contains(note.sequence_number)]
    for start, following in itertools.zip_longest(starts, starts[1:]):
        end_time = math.inf if following is None else following.time
        is_in_run = (rows.ticks >= start.time) & (rows.ticks < end_time)
        if is_in_run.any():
            episode = Episode(rows.states[is_in_run], rows.inputs[is_in_run], source, start.time)
            event_texts = tuple(event.text for event in events if start.time <= event.time < end_time)
            yield ControllerRun(start.text, episode, event_texts)
