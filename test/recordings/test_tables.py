"""Delimited text: its separators, encodings and times, and what alignment makes of it."""

import contextlib
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.plants import project
from support.recordings import PROJECT, ROWS, table

from dust_ros import DataError, DustError, read_recordings

CLEAN = table()
HEAD, BODY = CLEAN.split("\n", 1)


def read(folder, content, settings=PROJECT):
    (folder / "data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_recordings(settings, folder / "data.csv")


def with_times(convert):
    return HEAD + "\n" + "".join(f"{convert(k)},{line.split(',', 1)[1]}\n" for k, line in enumerate(BODY.split()))


FORMS = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs in UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "spaces": CLEAN.replace(",", "   "),
    "mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "title in a code page": f"Prüfstand, 20 °C\n\n{CLEAN}".encode("cp1252"),
    "header in a comment": f"# made by a logger\n# {CLEAN}",
    "units row and blank rows": f"{HEAD}\ns,m,m,N,N\n,,,,\n" + BODY.replace("\n", "\n\n"),
    "case, spaces and units": f" T , X0 (m),x1 ,U0,u1\n{BODY}",
    "milliseconds": with_times(lambda k: 100 * k),
    "Unix nanoseconds": with_times(lambda k: 17 * 10**17 + k * 10**8),
    "dates": with_times(lambda k: datetime(2024, 1, 31, 23, 59, 50) + timedelta(seconds=k / 10)),
    "newest first": table(ROWS[::-1]),
    "a row for each topic": "t,/states/x,/states/y,/inputs/x,/inputs/y\n"
    + "".join(f"{t},{a},{b},,\n{t + 0.001},,,{u},{v}\n" for t, a, b, u, v in ROWS.tolist()),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(tmp_path, form):
    (episode,) = read(tmp_path, FORMS[form]).episodes
    assert np.array_equal(np.hstack([episode.states, episode.inputs]), ROWS[:, 1:])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("x1", "y1"), "no column 'x1'"),
        (CLEAN.replace("u0", "x0"), "Several columns"),
        (CLEAN.replace("\n0.2,", "\n0.2,oops"), "Line 4"),
        (CLEAN.replace(".", ","), "decimal commas"),
        ("t;x0;x1;u0;u1\n0;1,234;0;0;0\n", "decimals or thousands"),
        (table(ROWS[::5]), "slower than the period"),
        (HEAD, "no rows"),
    ],
    ids=range(7),
)
def test_bad_tables_are_refused_by_cause(tmp_path, content, cause):
    with pytest.raises(DataError, match=cause):
        read(tmp_path, content)


def test_gaps_clock_jumps_and_nan_are_reported_and_split(tmp_path):
    rows = np.vstack([ROWS[:100], ROWS[120:200], ROWS[:50]])
    rows[10, 1] = np.nan
    recording = read(tmp_path, table(rows))
    assert list(map(len, recording.episodes)) == [100, 80, 50]
    assert all(word in " ".join(recording.warnings) for word in ("gap", "jumps back", "NaN"))


def test_a_faster_recording_has_its_input_averaged(tmp_path):
    (episode,) = read(tmp_path, CLEAN, PROJECT.updated({"period": 0.5, "recording.start": 1})).episodes
    assert np.array_equal(episode.states, ROWS[10::5, 1:3])
    assert episode.inputs == pytest.approx(ROWS[10:, 3:].reshape(-1, 5, 2).mean(axis=1))


def test_commands_expire_and_angles_unwrap(tmp_path):
    angles = (0.5 * np.arange(20) + np.pi) % (2 * np.pi) - np.pi
    text = "t,x0,u0\n" + "".join(f"{k / 10},{a},{2 if k == 5 else ''}\n" for k, a in enumerate(angles))
    settings = project(1, 1, recording={"time_column": "t", "command_timeout": 0.25}).updated({"states.0.angle": True})
    (episode,) = read(tmp_path, text, settings).episodes
    assert episode.inputs[3:10, 0] == pytest.approx([0, 0, 2, 2, 1, 0, 0], abs=1e-9)
    assert np.diff(episode.states[:, 0]) == pytest.approx(0.5)


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(
    st.integers(0, 150), st.integers(0, 30), st.text('0123456789,;.\n"\t-e: xu#\0', max_size=12) | st.text(max_size=5)
)
def test_any_damage_gives_a_result_or_our_error(tmp_path_factory, at, cut, junk):
    text = table(ROWS[:4])
    with contextlib.suppress(DustError):
        recording = read(tmp_path_factory.mktemp("t"), (text[:at] + junk + text[at + cut :]).encode(errors="replace"))
        assert all(episode.states.shape[1] == 2 for episode in recording.episodes)
