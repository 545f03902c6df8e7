"""Checks that no state responds to the command of its own row.

A controller reads a state before it sends that row's command. A state that has responded already was recorded too
early, and a model of it gives the law a step that it does not have.

Take away from a row's state and command all that the rows before predict. If what is new in the two goes together,
one responded to the other. Under feedback the command did, which is as it should be, so the direction must be shown.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from dust_ros.arrays import Array, triangular
from dust_ros.estimation.checks import Check
from dust_ros.estimation.lags import supported_lags
from dust_ros.estimation.regression import Regression, build_regression
from dust_ros.project import Project
from dust_ros.recordings.after_command import samples_early
from dust_ros.recordings.episode import Episode
from dust_ros.recordings.sampling import LARGEST_VALUE
from dust_ros.system import Lags

PAST = Lags(3, 6)
"""Enough of the past to predict an ordinary robot, and the feedback around it."""
MOST_ROWS = 20_000
"""More would only slow the check."""
OUTLIER_RANGES = 5.0
"""A sample so many times its signal's usual range outside that range would decide the fit alone."""
LINK_SIGMAS = 6.0
"""A state and a command go together if their link is so many standard deviations from none."""
LEAST_LINK = 0.1
"""And if the commands explain this share of what is new in the state. Real robots in good order show a third of it."""
LEAST_SHARE = 0.1
"""A response matters if this share of what a step does in two rows shows in the first. The gain is off by as much."""
LEAST_MOTION = 0.02
"""It must also be this share of the state's usual change in a step. Without noise, any trifle is far from chance."""
LATER_SIGMAS = 3.5
"""So clear must a later response be. Feedback pushes back, so that has the opposite sign to the link."""
OPEN_LOOP_SHARE = 0.02
"""A command is not fed back if, beyond chance, earlier states explain less than this share of what is new in it."""
FIRM_LINK = 0.5
"""Feedback with a weaker link than this may not show in that way."""
HELD = 0.5
"""A command that repeats in this share of the rows does not follow a sensor's noise."""
LARGE_JUMP = 0.5
"""Under feedback, what is new in a command must reach this share of its standard deviation, which noise does not."""
STRONG_LINK = 0.9
"""A link of this share needs no other sign of its direction. Feedback has it only if noise swamps the excitation."""
PUSHBACK_LINK = 0.35
"""Feedback from one state with a link of this share may also account for the links of the others."""
RARE_JUMPS = 4.5
"""What is new in a command comes in rare jumps if its kurtosis is above this. That of a Gaussian is 3."""
SAME_SLOPE = 1.5
"""The state follows them if, between jumps, it goes with the command less than this many times as steeply."""
STATIC_LAW = 1.2
"""A row's states alone give its command if they leave less than this many times the error that the past does too."""
WHOLE_ROW = 0.75
"""A state that is early by more than this share of a step is taken to be a whole row early."""
_ROUNDING = 1e-6
"""The mean of a held command differs between steps by less than this share of its standard deviation."""
_RIDGE = 1e-8
"""Makes a fit possible where the past is collinear, as it is without noise."""


def check_timing(episodes: Sequence[Episode], project: Project) -> Check:
    """A state must not respond to the command of its own row.

    Args:
        episodes: As they were read. The screening for wild samples would take such responses for glitches.
        project: The signals.
    """
    fit = _Fit.of(episodes)
    links = [_Link(fit, index) for index in range(len(project.states))] if fit else []
    early = [link for link in links if link.is_clear and link.matters and not link.is_opposite]
    is_pushed_back = any(link.is_opposite and link.strength > PUSHBACK_LINK for link in links)
    if not any(link.is_response(is_pushed_back) for link in early):
        return Check("timing", True, "No state was found to respond to the command of its own row.")
    names = " and ".join(project.states[link.state].name for link in early)
    clearest = max(early, key=lambda link: link.strength)
    return Check(
        "timing",
        False,
        f"{names} {'responds' if len(early) == 1 else 'respond'} to the command of the same row: "
        f"{project.inputs[clearest.command].name} explains {clearest.strength:.0%} of the one-step error of "
        f"{project.states[clearest.state].name} before a controller would have sent it.",
        "The state was recorded after that command had acted, so the model would be wrong. "
        f"Set after_command: {_setting(clearest, episodes[0], project)} for {names} under states. If instead that "
        "command was computed from it, the excitation is lost in the noise: record with more.",
    )


def _setting(link: "_Link", episode: Episode, project: Project) -> str:
    """The value of ``after_command`` that puts a state right."""
    state = project.states[link.state]
    period = project.period
    interval, command_interval = episode.provenance.intervals_of(link.state, period)
    moved = samples_early(state, interval, command_interval, period) * interval
    is_a_row_one_sample = interval > WHOLE_ROW * min(command_interval, period)
    if not moved and (is_a_row_one_sample or link.lead > WHOLE_ROW):
        return "true"
    return f"{moved + interval * max(1, round(link.lead * period / interval)):.3g}"


@dataclass(frozen=True, eq=False)
class _Fit:
    """Least squares of each column of a table on those before it.

    The columns are ``[past inputs, their changes within the last step, past states, u_k, x_k]``.

    Attributes:
        table: Those columns, ``(T, p)``, centred and scaled. The past inputs begin with ``u_(k-1)``.
        n: The number of states.
        m: That of inputs.
        lags: How many past inputs and states there are, less one each.
        held: For each input, the share of the rows in which it is that of the row before.
    """

    table: Array
    n: int
    m: int
    lags: Lags
    held: Array

    @classmethod
    def of(cls, episodes: Sequence[Episode]) -> "_Fit | None":
        """None if the data are too short."""
        episodes = _without_outliers(episodes)
        data = build_regression(episodes, supported_lags(episodes, PAST), offset=False)
        if len(data) > MOST_ROWS:  # at random, since every tenth row could miss each change of a held command
            data = data.select(np.random.default_rng(0).permutation(len(data))[:MOST_ROWS])
        commands, within_step = _next_commands(episodes, data)
        m = data.inputs
        states_end = m + data.states * (data.lags.states + 1)
        past = data.regressors
        table = np.hstack(
            [past[:, :m], past[:, states_end:], within_step, past[:, m:states_end], commands, data.successors]
        )
        table = table[np.isfinite(commands).all(axis=1)]
        if len(table) < 3 * table.shape[1]:
            return None
        changes = table[:, -data.states - m : -data.states] - table[:, :m]
        held = np.mean(np.abs(changes) <= _ROUNDING * table[:, :m].std(axis=0), axis=0)
        table = table - table.mean(axis=0)
        lengths = np.maximum(np.linalg.norm(table, axis=0), 1e-150)
        depth = data.lags.inputs + 1
        lengths[: m * depth] = np.tile(lengths[:m], depth)  # one scale to a signal, so that its coefficients add up
        lengths[-data.states - m : -data.states] = lengths[:m]
        first_state = table.shape[1] - data.states - m - (states_end - m)
        lengths[-data.states :] = lengths[first_state : first_state + data.states]
        return cls(table / lengths, data.states, m, data.lags, held)

    @property
    def past(self) -> int:
        """The number of columns before ``u_k``."""
        return self.table.shape[1] - self.n - self.m

    @property
    def first_state(self) -> int:
        """The column at which ``x_(k-1)`` begins."""
        return self.past - self.n * (self.lags.states + 1)

    @cached_property
    def factor(self) -> Array:
        """The table's triangular factor."""
        return triangular(np.vstack([self.table, _RIDGE * np.eye(self.table.shape[1])]))

    def coefficients(self, columns: int) -> Array:
        """Those of the later columns on so many first ones, ``(columns, later)``."""
        return solve_triangular(self.factor[:columns, :columns], self.factor[:columns, columns:])

    @cached_property
    def by_past(self) -> Array:
        """The coefficients of ``[u_k, x_k]`` on the past."""
        return self.coefficients(self.past)

    @cached_property
    def by_past_and_command(self) -> Array:
        """The coefficients of ``x_k`` on the past and ``u_k``."""
        return self.coefficients(self.past + self.m)

    @cached_property
    def news(self) -> Array:
        """What the past leaves of ``[u_k, x_k]``, ``(T, m + n)``."""
        return self.table[:, self.past :] - self.table[:, : self.past] @ self.by_past


class _Link:
    """How one state goes together with the commands of its own row.

    Attributes:
        state: Its index.
        strength: The share of what is new in the state that the commands explain.
        command: The index of the input with the largest part in that.
    """

    def __init__(self, fit: _Fit, state: int) -> None:
        self.state = state
        self._fit = fit
        self._weights = fit.by_past_and_command[fit.past :, state]
        self._news = fit.news[:, fit.m + state]
        self._explained = fit.news[:, : fit.m] @ self._weights
        self._step = fit.news[:, : fit.m].T @ self._news  # the change of the commands that goes with the state's
        self.strength = float(min(_energy(self._explained) / (_energy(self._news) + _RIDGE**2), 1.0))
        self.command = int(np.argmax(self._weights * self._step))

    def is_response(self, is_pushed_back: bool) -> bool:
        """Whether the state responded to the command, given whether another state shows feedback in these rows."""
        if self._is_static_law:
            return False
        is_strong = self.strength > STRONG_LINK
        if self._is_open_loop and (is_strong or self._is_held or self._later_response.max() > LATER_SIGMAS):
            return True
        return (is_strong or self._follows_rare_jumps) and self._has_large_jumps and not is_pushed_back

    @property
    def is_clear(self) -> bool:
        """Whether chance cannot account for the link, even if the noise is larger in the rows that show it."""
        fit = self._fit
        errors = (self._news - self._explained) ** 2
        energy = _energy(self._explained)
        noise = max(errors.mean(), errors @ self._explained**2 / (energy + _RIDGE**2))
        dof_share = 1 - fit.past / len(fit.table)
        return self.strength > LEAST_LINK and energy * dof_share > (LINK_SIGMAS**2 + 2 * fit.m) * noise

    @property
    def matters(self) -> bool:
        """Whether the link is large, beside the robot's response to a step and beside its motion."""
        fit = self._fit
        coefficients = fit.by_past_and_command
        first = self._step @ coefficients[fit.past :]
        carried = first @ coefficients[fit.first_state : fit.first_state + fit.n, self.state]
        second = first[self.state] + carried + self._step @ coefficients[: fit.m, self.state]
        motion = fit.table[:, self.state - fit.n] - fit.table[:, fit.first_state + self.state]
        is_visible = _energy(self._explained) > LEAST_MOTION**2 * _energy(motion)
        return bool(is_visible and first[self.state] > LEAST_SHARE * abs(second))

    @property
    def lead(self) -> float:
        """The share of a step by which the state is early: that of a command's first effect which is in its row."""
        own_row = self._step @ self._weights
        next_row = self._step @ self._fit.by_past_and_command[: self._fit.m, self.state]
        return float(own_row / (own_row + max(next_row, 0.0)))

    @property
    def is_opposite(self) -> bool:
        """Whether earlier commands move the state the other way."""
        return bool(self._later_response.min() < -LATER_SIGMAS)

    @property
    def _is_held(self) -> bool:
        return bool(self._fit.held[self.command] > HELD)

    @cached_property
    def _later_response(self) -> Array:
        """The coefficients of the past commands, summed up to each lag, in standard deviations."""
        fit = self._fit
        depth = fit.lags.inputs + 1
        sums = np.zeros((fit.past, depth))
        sums[: fit.m * depth] = np.kron(np.triu(np.ones((depth, depth))), self._step[:, None])
        spreads = np.linalg.norm(solve_triangular(fit.factor[: fit.past, : fit.past], sums, trans="T"), axis=0)
        noise = np.sqrt(_energy(self._news) / (len(fit.table) - fit.past))
        return fit.by_past[:, fit.m + self.state] @ sums / (noise * spreads + 1e-300)

    @property
    def _is_open_loop(self) -> bool:
        """Whether earlier states tell nothing about the command, though feedback this strong would have shown."""
        fit = self._fit
        by_states = _energy(fit.factor[fit.first_state : fit.past, fit.past : fit.past + fit.m] @ self._weights)
        count = fit.past - fit.first_state
        chance = (count + 4 * np.sqrt(2 * count)) / len(fit.table)  # four standard deviations of a chi-square
        would_show = self._is_held or self.strength > max(FIRM_LINK, 8 * chance)
        return bool(would_show and by_states < (OPEN_LOOP_SHARE + chance) * (by_states + _energy(self._explained)))

    @property
    def _follows_rare_jumps(self) -> bool:
        """A cause is further from Gaussian than its effect. And feedback would show most between a command's jumps."""
        if _kurtosis(self._explained) < max(RARE_JUMPS, _kurtosis(self._news)):
            return False
        sizes = np.abs(self._explained)
        between = sizes <= np.quantile(sizes, 0.6)
        return bool(self._news[between] @ self._explained[between] < SAME_SLOPE * _energy(self._explained[between]))

    @property
    def _has_large_jumps(self) -> bool:
        fit = self._fit
        commands = fit.table[:, fit.past : fit.past + fit.m] @ self._weights
        return bool(np.quantile(np.abs(self._explained), 0.995) > LARGE_JUMP * commands.std())

    @property
    def _is_static_law(self) -> bool:
        """Whether the command is a mere function of its row's states. One that is held between steps is not."""
        fit = self._fit
        if self._is_held:
            return False
        command = fit.factor[:, fit.past + self.command]
        states = fit.factor[:, -fit.n :]
        with_past = _left_by(np.hstack([fit.factor[:, : fit.past], states]), command) / (len(fit.table) - fit.past)
        return _left_by(states, command) / len(fit.table) < STATIC_LAW * with_past


def _energy(values: Array) -> float:
    return float(values @ values)


def _kurtosis(values: Array) -> float:
    return len(values) * _energy(values**2) / (_energy(values) + _RIDGE**2) ** 2


def _left_by(columns: Array, target: Array) -> float:
    return _energy(target - columns @ np.linalg.lstsq(columns, target, rcond=None)[0])


def _without_outliers(episodes: Sequence[Episode]) -> list[Episode]:
    """The episodes with NaN for each sample that is far outside its signal's range, or is no number."""
    tables = [np.hstack([episode.states, episode.inputs]) for episode in episodes]
    pooled = np.vstack(tables)
    pooled = pooled[(np.abs(pooled) < LARGEST_VALUE).all(axis=1)]
    low, high = np.quantile(pooled[:: len(pooled) // MOST_ROWS + 1], [0.01, 0.99], axis=0)
    reach = np.where(high > low, OUTLIER_RANGES * (high - low), LARGEST_VALUE)
    n = episodes[0].states.shape[1]
    kept = [np.where((table >= low - reach) & (table <= high + reach), table, np.nan) for table in tables]
    return [
        Episode(table[:, :n], table[:, n:], provenance=episode.provenance)
        for table, episode in zip(kept, episodes, strict=True)
    ]


def _next_commands(episodes: Sequence[Episode], data: Regression) -> tuple[Array, Array]:
    """For each row of a regression, the command in its successor's row, and how the one before had changed by then.

    A mean over a step hides a change late in that step. The state has seen the change, and the next mean holds it, so
    without that second result the state would seem to respond to the next mean. Both are ``(T, m)``.
    """
    commands = []
    changes = []
    for episode in episodes:
        following = episode.inputs.copy()
        following[-1:] = np.nan  # it may only stand in for one that was left out
        commands.append(following)
        prior = episode.provenance.prior_inputs
        change = np.zeros_like(following)
        if prior is not None:
            change[1:] = np.where(np.abs(prior[1:]) < LARGEST_VALUE, prior[1:] - episode.inputs[:-1], 0.0)
        changes.append(change)
    starts = np.cumsum([0, *map(len, episodes)])
    rows = starts[data.episode] + data.step + 1
    return np.vstack(commands)[rows], np.vstack(changes)[rows]
