"""The commands of an experiment."""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.project import Project

MOST_STEPS = 10_000_000


class Excitation:
    """A seeded signal around the center, on top of any stabilising feedback, within the limits."""

    def __init__(self, project: Project, number: int = 0) -> None:
        settings, (low, high) = project.excitation, project.input_limits
        self.project, self.steps = project, 0
        self.length = max(1, round(settings.duration / project.period))
        if self.length > MOST_STEPS:
            raise InputError(f"excitation.duration is more than the limit of {MOST_STEPS:,} periods.")
        amplitude = (high - low) / 4 if settings.amplitude is None else settings.amplitude
        if not np.isfinite(amplitude).all():
            name = project.input_names[int(np.argmin(np.isfinite(amplitude)))]
            raise InputError(f"An experiment needs excitation.amplitude, or both limits of {name}.")
        rng = np.random.default_rng([settings.seed, number])
        waves = np.column_stack([_wave(settings.kind, self.length, settings.hold, rng, i) for i in range(len(low))])
        center = project.safe_command if settings.center is None else settings.center
        top, bottom = np.clip(center + amplitude, low, high), np.clip(center - amplitude, low, high)
        ramp = np.minimum(1, np.arange(1, self.length + 1) * project.period / max(settings.soft_start, 1e-9))[:, None]
        self._signal = ramp * (bottom + (top - bottom) * (waves + 1) / 2) + (1 - ramp) * project.safe_command
        self._dwell = max(1, round(settings.set_point_hold / project.period))
        moves = rng.uniform(-1, 1, (self.length // self._dwell + 1, len(project.states)))
        moves[0] = 0
        self._moves = moves * (0.0 if settings.set_point_range is None else settings.set_point_range)
        self._home = settings.set_point

    def step(self, state: Array) -> Array | None:
        """The next command, or None when the experiment is over."""
        if self.steps >= self.length:
            return None
        command, gain = self._signal[self.steps], self.project.excitation.gain
        if gain is not None:
            self._home = state if self._home is None else self._home
            error = state - self._home - self._moves[self.steps // self._dwell]
            error = np.where([s.angle for s in self.project.states], (error + np.pi) % (2 * np.pi) - np.pi, error)
            command = command + gain @ error
        self.steps += 1
        return np.clip(command, *self.project.input_limits)


def _wave(kind: str, length: int, hold: int, rng: np.random.Generator, index: int) -> Array:
    """One input's signal, from -1 to 1."""
    k = np.arange(length)
    if kind == "multisine":
        cycles = np.geomspace(0.003, 0.4, 24) * rng.uniform(0.9, 1.1, 24)
        total = sum(np.sin(2 * np.pi * (f * k + rng.random())) for f in cycles)
        return total / np.abs(total).max()
    if kind == "chirp":  # each input sweeps at its own pace, or they would move together
        return np.sin(2 * np.pi * (np.cumsum(0.003 * 100 ** (k * (index + 1) / length % 1)) + rng.random()))
    levels = rng.choice([-1.0, 1.0], length) if kind == "prbs" else rng.uniform(-1, 1, length)
    if kind == "white":
        return levels
    return levels[np.searchsorted(np.cumsum(rng.integers(1, hold + 1, length)), k, side="right")]
