"""One run of a first-order robot, and writers for the formats in which people bring such runs."""

import struct
from dataclasses import dataclass

import numpy as np

from dust_ros import Project, read_recordings
from dust_ros.recordings.discovery import find_recordings
from dust_ros.recordings.tables.table_survey import survey_tables

PERIOD = 0.05
POLE = 0.8
GAIN = 2.0
TASK = {"horizon": 20, "initial": {"mean": 0, "std": 0.02}, "target": {"mean": 1, "std": 0.03}}


@dataclass(frozen=True)
class Run:
    """Its times in seconds, and its signals to four decimals."""

    t: np.ndarray
    speed: np.ndarray
    pwm: np.ndarray

    def rows(self):
        return list(zip(self.t.tolist(), self.speed.tolist(), self.pwm.tolist(), strict=True))

    def lines(self, form):
        """A line for each sample, from a format with ``k``, ``t``, ``ms``, ``us``, ``x`` and ``u``."""
        return [
            form.format(k=k, t=t, ms=round(t * 1e3), us=112_000_000 + round(t * 1e6), x=x, u=u)
            for k, (t, x, u) in enumerate(self.rows())
        ]

    def text(self, header, form):
        """Those lines as a file's text, under a header if one is given."""
        lines = [header, *self.lines(form)] if header else self.lines(form)
        return "\n".join(lines) + "\n"


def make_run(seed=0, samples=200):
    """Random levels of the command, each held for four samples, and the noisy response."""
    rng = np.random.default_rng(seed)
    pwm = np.repeat(rng.uniform(-1, 1, samples), 4)[:samples].round(4)
    speed = np.zeros(samples)
    for k in range(samples - 1):
        speed[k + 1] = POLE * speed[k] + GAIN * (1 - POLE) * pwm[k] + 0.01 * rng.normal()
    return Run((PERIOD * np.arange(samples)).round(2), speed.round(4), pwm)


RUN = make_run()
OTHER = make_run(1)


def project_of(state="speed", command="pwm", **recording):
    """A project for one state and one input, each a name or its keys."""
    signals = {"states": [state], "inputs": [command]}
    return Project.from_dict({"period": PERIOD, **signals, "recording": recording, "task": TASK})


def write(folder, files):
    """Write text or bytes under each name, and give the folder."""
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def assert_holds(recording, *runs, warnings=0):
    """The recording has an episode for each run, with exactly its samples."""
    assert len(recording.episodes) == len(runs)
    for episode, run in zip(recording.episodes, runs, strict=True):
        np.testing.assert_allclose(episode.states[:, 0], run.speed, atol=1e-6)
        np.testing.assert_allclose(episode.inputs[:, 0], run.pwm, atol=1e-6)
    assert len(recording.warnings) == warnings, recording.warnings


def assert_only_true_steps(recording, run, least):
    """Each step that the recording offers is a step of the run, and there are at least so many."""
    true_steps = set(zip(run.speed[:-1], run.pwm[:-1], run.speed[1:], strict=True))
    steps = [np.c_[episode.states[:-1], episode.inputs[:-1], episode.states[1:]] for episode in recording.episodes]
    offered = [tuple(step) for step in np.vstack(steps).round(4) if np.isfinite(step).all()]
    assert set(offered) - true_steps == set()
    assert len(offered) >= least


def survey(path):
    return survey_tables(find_recordings([path]))


def read_as_surveyed(path, run=RUN):
    """Read a recording with the keys that its survey gives for the run's two signals."""
    found = survey(path)

    def keys_of(values):
        (match,) = [
            signal
            for signal in found.candidates
            if np.allclose(np.resize(signal.values, len(values)), values, atol=1e-6)
        ]
        return match.keys

    return read_recordings(project_of(keys_of(run.speed), keys_of(run.pwm), **found.recording), path)


def ulog(topics):
    """The bytes of a PX4 log. ``topics`` maps a name and an instance to its times in microseconds and its fields."""

    def message(kind, payload):
        return struct.pack("<HB", len(payload), ord(kind)) + payload

    def definition(name, fields):
        return f"{name}:uint64_t timestamp;" + "".join(f"float {field};" for field in fields)

    # The kinds of message are B for the flags, F for a topic's format, A for one of its instances and D for data.
    formats = {name: definition(name, fields) for (name, _), (_, fields) in topics.items()}
    parts = [b"ULog\x01\x12\x35\x01" + bytes(8), message("B", bytes(40))]
    parts += [message("F", text.encode()) for text in formats.values()]
    for number, ((name, instance), (times, fields)) in enumerate(topics.items()):
        parts.append(message("A", struct.pack("<BH", instance, number) + name.encode()))
        for time, *values in zip(times, *fields.values(), strict=True):
            parts.append(message("D", struct.pack(f"<HQ{len(values)}f", number, int(time), *values)))
    return b"".join(parts)
