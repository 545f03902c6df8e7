"""Commands that come faster than the period are merged as they are read, which must change no step."""

import numpy as np
import pytest
from support.bags import CLOCK, FLOAT, JOINT_STATE, PERIOD, bag_project, clock, write_bag

from dust_ros import read_recordings
from dust_ros.recordings import downsampling, topics

APART = bag_project(("/x", "data"), command=("/joints", "effort[a]"))
TOGETHER = bag_project(("/joints", "position[a]"), command=("/joints", "effort[a]"))
SECOND_INPUTS = {
    "two publishers": {"name": "v", "topic": "/joints", "field": "effort[b]"},
    "another at the period": {"name": "v", "topic": "/slow", "field": "data"},
}


def entries(trait, rate=400):
    """Six seconds of commands with jitter, some out of turn, with NaN, a spike and a pause."""
    rng = np.random.default_rng(0)
    times = np.r_[0 : 4 : 1 / rate, 4.4 : 6 : 1 / rate]
    times += rng.uniform(0, 1 / rate, len(times))
    efforts = rng.normal(size=len(times))
    efforts[len(times) // 3 :][:30] = np.nan
    efforts[len(times) // 2] = 500
    found = []
    for time, effort in zip(times, efforts, strict=True):
        name = "b" if trait == "two publishers" and rng.random() < 0.5 else "a"
        values = {"name": [name], "position": [time], "effort": [1.25 if trait == "constant" else effort]}
        delay = rng.uniform(0, 0.004)
        recorded = time + delay if time > 1 else time
        found.append((recorded, time, "/joints", JOINT_STATE, values))
    found += [(time, time, "/x", FLOAT, {"data": time}) for time in np.arange(0.013, 6, PERIOD / 2)]
    slow_times = np.arange(0.02, 6, PERIOD) + rng.random(120) / 500
    found += [(time, time, "/slow", FLOAT, {"data": time}) for time in slow_times]
    if trait == "simulator with a reset":
        found += [(time, time, "/clock", CLOCK, clock(time % 3.005)) for time in np.arange(0, 6.01, 0.01)]
    for recorded, time, *rest in sorted(found, key=lambda entry: entry[0]):
        if trait == "simulator with a reset":
            yield time / 10, *rest
        elif trait == "clock jumps back" and recorded > 3:
            yield time - 2.987, *rest
        else:
            yield time, *rest


@pytest.fixture
def short_heads(monkeypatch):
    """A function that makes short bags count as long."""

    def shorten():
        monkeypatch.setattr(topics, "HEAD", 50)
        monkeypatch.setattr(topics, "COMMAND_HEAD", 100)

    return shorten


@pytest.mark.parametrize(
    ("trait", "settings"),
    [
        ("plain", APART),
        ("plain", TOGETHER),
        ("plain", APART.updated({"recording.command_timeout": 0.004, "inputs.0.safe": 3})),
        ("constant", APART),
        ("clock jumps back", TOGETHER),
        ("simulator with a reset", APART),
        *((trait, APART.updated({"inputs": [*APART.to_dict()["inputs"], v]})) for trait, v in SECOND_INPUTS.items()),
    ],
)
def test_merging_changes_no_step(tmp_path, monkeypatch, short_heads, trait, settings):
    bag = write_bag(tmp_path / "bag", entries(trait))
    whole = read_recordings(settings, bag)
    recorded = len(topics.read_bag(bag, settings).signals[1].times)
    short_heads()
    monkeypatch.setattr(downsampling, "MOST_WAITING", 300)
    merged = read_recordings(settings, bag)
    assert sum(map(len, whole.episodes)) > 100
    assert merged.warnings == whole.warnings
    assert merged.command_spikes == whole.command_spikes
    tolerance = 0 if trait == "constant" else 1e-4
    for mine, theirs in zip(merged.episodes, whole.episodes, strict=True):
        assert np.array_equal(mine.states, theirs.states)
        assert np.allclose(mine.inputs, theirs.inputs, rtol=0, atol=tolerance, equal_nan=True)
        assert np.array_equal(mine.provenance.prior_inputs, theirs.provenance.prior_inputs, equal_nan=True)
    if not settings.recording.command_timeout:
        assert len(topics.read_bag(bag, settings).signals[1].times) < 0.4 * recorded


def test_the_commands_that_are_kept_do_not_grow_with_their_rate(tmp_path, short_heads):
    short_heads()
    slow, fast = (
        len(topics.read_bag(write_bag(tmp_path / str(rate), entries("plain", rate)), APART).signals[1].times)
        for rate in (200, 1000)
    )
    assert fast < 1.3 * slow
