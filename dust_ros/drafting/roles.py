"""Chooses the commands and the states, by which signal predicts which and by their names."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.drafting.influence import Influence
from dust_ros.drafting.redundancy import SAME, copies, difference, echoes, sums
from dust_ros.drafting.signals import Signal
from dust_ros.drafting.words import Hint, array_of, names_a_rate

MOST_SIGNALS = 150
"""So many are compared, those with telling names first. The work grows with the square."""
MOST_COMMANDS = 16
MOST_STATES = 8
"""Beyond one for each command, states are added only up to this many. Each makes the design slower."""
LINKED = 0.02
"""The least gain that shows a link. A gain is the log of the factor by which a prediction's variance falls."""
CLEAR_GAIN = 0.1
"""The least gain for which a further command or state is taken."""
LEADS = 0.3
"""The least lead, by :func:`_leads`, at which one signal counts as driving another."""
SCREENED_OFF = 0.3
"""A controller's output leaves a set point less than this share of its gain for the state."""
AS_ROUGH = 0.5
"""That output is at most this much smoother than the set point, in the log of the variance."""
TRACKING = 0.5
TRACKED_SIZES = (0.3, 1.5)
"""A state tracks a set point if they correlate by the first, and the ratio of their spreads lies within the second."""
ROUGHNESS_LEAD = 0.4
STEPS_LEAD = 0.3
"""The most that being rougher adds to a lead, and what moving in steps adds. Clear gains outweigh both together."""
SAME_TOPIC = 1.5
"""The factor on the gain of a state that comes with one already chosen, so that a draft keeps to one estimator."""
OWN_SHARE = 0.02
"""A further command or state must have this share of its variance to itself."""

_PREFERENCE = (
    Hint.COMMAND,
    Hint.MEASURED,
    Hint.LIKELY_COMMAND,
    Hint.SET_POINT,
    Hint.LIKELY_MEASURED,
    Hint.NONE,
    Hint.EFFORT,
)
"""Among copies of one signal, the earliest of these is kept."""
_NAME_LEAD = {
    Hint.COMMAND: 1.0,
    Hint.LIKELY_COMMAND: 0.25,
    Hint.SET_POINT: 0.25,
    Hint.LIKELY_MEASURED: -0.15,
    Hint.MEASURED: -1.0,
}
_NEVER_A_STATE = (Hint.COMMAND, Hint.SET_POINT, Hint.EFFORT)


@dataclass(frozen=True, eq=False)
class Roles:
    """The signals of a draft.

    Attributes:
        commands: In the order of the recording.
        states: Likewise.
        responses: For each command, the state that it predicts best.
        is_shown: Whether the data show that the states respond. Otherwise the choice rests on names and shapes.
        left_out: Why each of some other signals has no role.
    """

    commands: list[Signal]
    states: list[Signal]
    responses: dict[Signal, Signal]
    is_shown: bool
    left_out: dict[Signal, str]


def choose_roles(signals: Sequence[Signal]) -> Roles | None:
    """Choose among a recording's moving signals.

    Args:
        signals: In the order of the recording.

    Returns:
        The roles, or None if there are not both a signal that could be a command and one that could be a state.
    """
    left_out = {signal: reason for signal in signals if (reason := _unfit(signal))}
    usable = sorted((s for s in signals if s not in left_out), key=lambda signal: _PREFERENCE.index(signal.hint))
    usable = usable[:MOST_SIGNALS]
    if len(usable) < 2:
        return None
    choice = _Choice(Influence(usable))
    commands, states = choice.by_prediction()
    is_shown = bool(states)
    if not is_shown:
        commands, states = choice.by_name_and_shape()
    if not (commands and states):
        return None
    left_out |= {usable[index]: why for index, why in choice.reasons.items() if index not in (*commands, *states)}
    return Roles(
        commands=sorted((usable[index] for index in commands), key=signals.index),
        states=sorted((usable[index] for index in states), key=signals.index),
        responses={usable[index]: usable[choice.response(index, states)] for index in commands},
        is_shown=is_shown,
        left_out=left_out,
    )


def _unfit(signal: Signal) -> str:
    if signal.hint is Hint.ERROR:
        return "an error signal"
    if signal.hint is Hint.BOOKKEEPING:
        return "bookkeeping"
    may_be_a_ramp = signal.hint in (Hint.COMMAND, Hint.LIKELY_COMMAND, Hint.SET_POINT)
    return "a clock or a counter" if signal.counts and not may_be_a_ramp else ""


def _leads(influence: Influence) -> Array:
    """The evidence that each signal (row) drives each other (column), and not the other way round.

    Each time scale votes with ``(G_ab - G_ba) / (G_ab + G_ba + ...)`` for its gains G, from -1 to 1. So a controller
    that reacts within a sample does not outvote a plant that takes longer. Where the votes are weak, as when a state
    follows the command of its own row, shapes and names decide.
    """
    G = np.array([scale.lagged for scale in influence.scales])
    reverse = G.transpose(0, 2, 1)
    votes = G / (G + reverse + influence.finest.same_row / 4 + 2 * LINKED)
    for_the_row = votes.sum(axis=0)
    by_gain = (for_the_row - for_the_row.T) / np.maximum(for_the_row + for_the_row.T, 1.0)
    by_roughness = ROUGHNESS_LEAD * np.tanh(np.subtract.outer(influence.roughness, influence.roughness))
    priors = [_NAME_LEAD.get(s.hint, 0.0) + STEPS_LEAD * s.moves_in_steps for s in influence.signals]
    return by_gain + by_roughness + np.subtract.outer(priors, priors)


class _Choice:
    """Works on the indices of an influence's signals, and notes in ``reasons`` why it sets any aside."""

    def __init__(self, influence: Influence) -> None:
        self._influence = influence
        self._signals = signals = influence.signals
        self.reasons = {copy: f"a copy or multiple of {signals[at].label}" for copy, at in copies(influence).items()}
        self._sums = sums(influence, self._remaining())
        for total, first, second in self._sums:
            if not {total, first, second} & set(self.reasons):
                derived = difference(influence, first, second)
                other = first + second - derived
                self.reasons[derived] = f"{signals[total].label} minus {signals[other].label}"
        self._echoes = echoes(influence)
        G = influence.lagged
        self._strength = G + influence.finest.same_row
        self._lead = _leads(influence)
        self._drives = (self._lead > LEADS) & (self._strength + G.T > LINKED)
        self._drives[self._named(Hint.MEASURED)] &= G[self._named(Hint.MEASURED)] > LINKED
        self._drives[:, self._named(*_NEVER_A_STATE)] = False

    def by_prediction(self) -> tuple[list[int], list[int]]:
        """The commands and the states that the data show, or none."""
        for sources in self._sources():
            responding = [index for index in self._possible_states() if index not in sources]
            responding = [index for index in responding if self._drives[sources, index].any()]
            if responding and (states := self._states(self._commands(sources, responding), sources)):
                return self._whole_arrays(self._commands(sources, states), sources), states
        return [], []

    def by_name_and_shape(self) -> tuple[list[int], list[int]]:
        """The commands and the states where no signal predicts another."""
        possible = [index for index in self._remaining() if self._signals[index].hint is not Hint.MEASURED]
        commands = self._named(Hint.COMMAND) or self._named(Hint.LIKELY_COMMAND) or self._named(Hint.SET_POINT)
        if not commands and possible:
            commands = [max(possible, key=lambda index: self._lead[index].sum())]
        states = [index for index in self._possible_states() if index not in commands]
        return commands[:MOST_COMMANDS], states[:MOST_STATES]

    def response(self, command: int, states: list[int]) -> int:
        """The state that a command predicts best."""
        return max(states, key=lambda state: self._strength[command, state])

    def _remaining(self) -> list[int]:
        return [index for index in range(len(self._signals)) if index not in self.reasons]

    def _named(self, *hints: Hint) -> list[int]:
        return [index for index in self._remaining() if self._signals[index].hint in hints]

    def _possible_states(self) -> list[int]:
        named = self._named(*_NEVER_A_STATE)
        return [index for index in self._remaining() if index not in named and not self._signals[index].is_flag]

    def _sources(self) -> list[list[int]]:
        """The groups of signals that could be the commands, the likeliest first."""
        named = self._named(Hint.LIKELY_COMMAND)
        others = [*named, *self._named(Hint.NONE, Hint.LIKELY_MEASURED)]
        set_points = self._named(Hint.SET_POINT)
        drivers = [*self._named(Hint.COMMAND), *set_points, *others]
        roots = [*set_points, *(index for index in others if not self._drives[drivers, index].any())]
        loops = [(root, output) for root in roots for output in others if self._is_loop(root, output)]
        # A state that the output moves, as the tilt of a balancing robot, can pass for an output too.
        outputs = [output for _, output in loops]
        is_moved = np.any(self._drives[outputs] & (self._influence.lagged[outputs] > CLEAR_GAIN), axis=0)
        loops = [(root, output) for root, output in loops if output in named or not is_moved[output]]
        for root, output in loops:
            self.reasons[root] = f"a set point, for which {self._signals[output].label} is the command"
        free = sorted({*roots, *(output for _, output in loops)} - set(self.reasons))
        preferred = [index for index in free if index not in set_points] if set(named) & set(free) else free
        return [self._named(Hint.COMMAND), preferred, free, self._named(Hint.EFFORT)]

    def _is_loop(self, set_point: int, output: int) -> bool:
        """Whether one signal is a controller's set point, and another the command that the controller made of it."""
        influence = self._influence
        signal = self._signals[set_point]
        if output == set_point or signal.hint is Hint.LIKELY_COMMAND:
            return False
        is_named = signal.hint is Hint.SET_POINT
        both_named = is_named and self._signals[output].hint is Hint.LIKELY_COMMAND
        # A state between the two would be smoother than the set point.
        is_rough = influence.roughness[output] > influence.roughness[set_point] - AS_ROUGH
        if not (both_named or is_rough) or self._signals[output].hint is Hint.LIKELY_MEASURED:
            return False
        if self._echoes[set_point, output] or self._echoes[output, set_point]:
            return False
        for state in self._possible_states():
            is_smoother = influence.roughness[state] < influence.roughness[output]
            may_drive = self._drives[output, state] or (is_smoother and self._strength[output, state] > LINKED)
            if state == set_point or not may_drive or influence.is_rate_of[output, state]:
                continue
            if self._tracks(state, set_point) or (is_named and self._drives[set_point, state]):
                scale = influence.scale_for([output], state)
                left = scale.gains(state, [output])[set_point]
                screens_off = left <= max(SCREENED_OFF * scale.lagged[set_point, state], LINKED)
                feeds_back = influence.finest.gains(output, [set_point], same_row=True)[state] > CLEAR_GAIN
                predicts_as_well = influence.lagged[output, state] > influence.lagged[set_point, state] / 2
                if both_named or screens_off or (feeds_back and predicts_as_well):
                    self._drives[output, state] = True
                    return True
        return False

    def _tracks(self, state: int, set_point: int) -> bool:
        """Whether a state goes where a signal says, in the same units, if with an offset or too little gain."""
        sizes = self._influence.sizes
        alike = max(scale.correlation((1,), (0, 1))[state, set_point] for scale in self._influence.scales)
        return bool(alike > TRACKING and TRACKED_SIZES[0] < sizes[state] / sizes[set_point] < TRACKED_SIZES[1])

    def _gains(self, causes: list[int], state: int, given: list[int]) -> Array:
        """Each signal's gain for a state, at the time scale of some causes, and in its own row if they act there."""
        influence = self._influence
        if influence.lagged[causes, state].max() < min(CLEAR_GAIN, influence.finest.same_row[causes, state].max()):
            return influence.finest.gains(state, given, same_row=True)
        return influence.scale_for(causes, state).gains(state, given)

    def _commands(self, sources: list[int], states: list[int]) -> list[int]:
        """The source that explains most of the states, and then each that explains clearly more."""
        commands: list[int] = []
        while len(commands) < MOST_COMMANDS:
            gains = np.column_stack([self._gains(sources, state, commands) for state in states])
            gains *= self._drives[:, states]
            parts = [part for total, *pair in self._sums if total in commands for part in pair]
            new = [index for index in sources if index not in (*commands, *parts) and self._is_new(index, commands)]
            best = max(new, key=lambda index: gains[index].max(), default=None)
            if best is None or (commands and gains[best].max() < self._gain_needed(best)):
                break
            commands.append(best)
        return commands

    def _whole_arrays(self, commands: list[int], sources: list[int]) -> list[int]:
        """The commands, and the other moving entries of their arrays. An array cannot be sent with a gap."""
        arrays = {array_of(self._signals[command].candidate) for command in commands} - {None}
        whole = list(commands)
        for index in sources:
            is_missing = array_of(self._signals[index].candidate) in arrays and index not in whole
            if is_missing and len(whole) < MOST_COMMANDS and self._is_new(index, whole):
                whole.append(index)
        return whole

    def _gain_needed(self, command: int) -> float:
        return LINKED if self._signals[command].hint is Hint.COMMAND else CLEAR_GAIN

    def _states(self, commands: list[int], sources: list[int]) -> list[int]:
        """Each command's own response, and then the states that belong with those."""
        possible = [index for index in self._possible_states() if index not in sources]
        if any("Twist" in self._signals[command].candidate.keys.get("type", "") for command in commands):
            # A base's velocities are linear in its commands, and so is its heading. Its place is not.
            rates = [index for index in possible if names_a_rate(self._signals[index].candidate)]
            headings = [index for index in possible if self._signals[index].candidate.keys.get("angle")]
            if states := self._responses(commands, rates) or self._responses(commands, headings)[:1]:
                return states
        repeats = [index for index in possible if self._echoes[commands, index].any()]
        others = [index for index in possible if index not in repeats]
        if not (states := self._responses(commands, others)):
            return self._responses(commands, repeats)
        self.reasons |= dict.fromkeys(repeats, "an echo of a command")
        whole = list(states)
        for index in self._companions(commands, states, others):
            if self._is_new(index, whole, commands):
                whole.append(index)
        if len(whole) <= MOST_STATES:
            return whole
        # With no room for both a position and its rate, the position is kept: the model's lags give the rate.
        is_rate_of = self._influence.is_rate_of
        positions = [next((index for index in whole if is_rate_of[state, index]), state) for state in states]
        return list(dict.fromkeys(positions))

    def _responses(self, commands: list[int], possible: list[int]) -> list[int]:
        """For each command in turn, the state that it predicts best among those that are new."""
        states: list[int] = []
        for command in commands:
            driven = [index for index in possible if self._drives[command, index]]
            if new := [index for index in driven if self._is_new(index, states, commands)]:
                topics = {self._signals[state].topic for state in states}
                weights = [SAME_TOPIC if self._signals[index].topic in topics else 1.0 for index in new]
                states.append(new[np.argmax(self._strength[command, new] * weights)])
        return states

    def _companions(self, commands: list[int], states: list[int], possible: list[int]) -> Iterator[int]:
        """The signals that are a state's rate or integral, help to predict one, or respond about as clearly."""
        is_rate_of = self._influence.is_rate_of
        strength = self._strength[commands].max(axis=0)
        as_clear = max(CLEAR_GAIN, strength[states].min() / 2)
        helps = np.max([self._gains(commands, state, commands) for state in states], axis=0) > CLEAR_GAIN
        for index in sorted(possible, key=lambda index: -strength[index]):
            is_related = is_rate_of[states, index].any() or is_rate_of[index, states].any()
            if is_related or (self._drives[commands, index].any() and (helps[index] or strength[index] > as_clear)):
                yield index

    def _is_new(self, index: int, chosen: list[int], commands: Sequence[int] = ()) -> bool:
        """Whether a signal is more than a sum of the chosen ones, and not exactly one of those and the commands."""
        correlation = self._influence.finest.correlation()

        def own_share(others: list[int]) -> float:
            across = correlation[others, index]
            return float(1 - across @ np.linalg.solve(correlation[np.ix_(others, others)], across))

        return not chosen or (own_share(chosen) > OWN_SHARE and own_share([*chosen, *commands]) > SAME)
