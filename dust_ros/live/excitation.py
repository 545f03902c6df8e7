"""The commands of an experiment."""

import numpy as np

from dust_ros.arrays import Array, spread, whole_turns
from dust_ros.errors import InputError
from dust_ros.policy import Policy
from dust_ros.project import Project
from dust_ros.system import Lags

MOST_STEPS = 10_000_000


def experiment_steps(project: Project) -> int:
    return max(1, round(project.excitation.duration / project.period))


class Excitation:
    """A seeded signal around the center, on top of any stabilising feedback, within the limits and rates.

    The feedback is the project's gain, or the holding law of ``policy``. ``number`` counts earlier experiments.
    """

    def __init__(self, project: Project, number: int = 0, policy: Policy | None = None) -> None:
        settings, (low, high) = project.excitation, project.input_limits
        self.project, self.steps, self.length = project, 0, experiment_steps(project)
        if self.length > MOST_STEPS:
            raise InputError(f"excitation.duration is more than the limit of {MOST_STEPS:,} periods.")
        amplitude = (high - low) / 4 if settings.amplitude is None else settings.amplitude
        if not np.isfinite(amplitude).all():
            name = project.input_names[int(np.argmin(np.isfinite(amplitude)))]
            raise InputError(f"An experiment needs excitation.amplitude, or both limits of {name}.")
        self._gain, self._lags, self._home, self._rest = settings.gain, Lags(), settings.set_point, project.safe_command
        self._reach = np.full(len(project.states), np.inf)
        ranges = np.zeros(len(project.states)) if settings.set_point_range is None else settings.set_point_range
        if policy:
            self._hold_with(policy, ranges)

        rng = np.random.default_rng([settings.seed, number])
        waves = np.column_stack([_wave(settings.kind, self.length, settings.hold, rng, i) for i in range(len(low))])
        center = self._rest if settings.center is None else settings.center
        top, bottom = np.clip(center + amplitude, low, high), np.clip(center - amplitude, low, high)
        ramp = np.minimum(1, np.arange(1, self.length + 1) * project.period / max(settings.soft_start, 1e-9))[:, None]
        self._signal = ramp * (bottom + (top - bottom) * (waves + 1) / 2) + (1 - ramp) * self._rest
        self._dwell = max(1, round(settings.set_point_hold / project.period))
        self._moves = rng.uniform(-1, 1, (self.length // self._dwell + 1, len(project.states))) * ranges
        self._moves[0] = 0
        self._sent = project.safe_command  # the command in force
        self._last: tuple[Array, Array] | None = None  # the stacked state about home, and the command about rest

    def require_near(self, state: Array) -> None:
        """Refuse to set a holding law off far from its set point, where it was never meant to act."""
        if self._home is None:
            return
        for signal, offset, reach in zip(self.project.states, self._offset(state), self._reach, strict=True):
            if abs(offset) > reach:
                raise InputError(
                    f"{signal.name} is {signal.amount(abs(offset))} from the set point of the holding law. Bring "
                    "the robot there, or set excitation.set_point."
                )

    def step(self, state: Array) -> Array | None:
        """The next command, or None when the experiment is over."""
        if self.steps >= self.length:
            return None
        command = self._signal[self.steps]
        if self._gain is not None:
            self._home = state if self._home is None else self._home
            offset, lags, still = self._offset(state), self._lags, np.zeros(len(command))
            stacked = lags.at_rest(offset, still) if self._last is None else lags.advance(*self._last, offset)
            command = command + self._gain @ (stacked - lags.at_rest(self._moves[self.steps // self._dwell], still))
        most = self.project.input_steps
        self._sent = np.clip(np.clip(command, self._sent - most, self._sent + most), *self.project.input_limits)
        if self._gain is not None:
            self._last = stacked, self._sent - self._rest
        self.steps += 1
        return self._sent

    def _offset(self, state: Array) -> Array:
        """The state about home. Angles stay on the turn of the last sample, so that lags see no jump."""
        offset = state - self._home
        before = 0.0 if self._last is None else self._last[0][: len(offset)]
        return offset - whole_turns(offset - before) * [signal.angle for signal in self.project.states]

    def _hold_with(self, policy: Policy, ranges: Array) -> None:
        if policy.hold is None:
            raise InputError("excitation.policy names a policy without a holding law.")
        n = len(policy.states)
        self._gain, self._lags, self._rest = policy.hold.gain, policy.lags, policy.hold.feedforward
        self._home = policy.hold.mean[:n] if self._home is None else self._home
        drift = 0.0 if policy.certificate.drift is None else policy.certificate.drift[-1]
        self._reach = self.project.control.max_deviation * spread(policy.covariance).max(axis=0)[:n] + drift + ranges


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
