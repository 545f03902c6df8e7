"""The words for a model's nonlinear effects: an engineer's terms, with the user's names and units."""

from typing import NamedTuple

import numpy as np

from dust_ros.arrays import TINY, Array
from dust_ros.estimation.effects import Effect
from dust_ros.estimation.model import Model
from dust_ros.project import Project, Signal
from dust_ros.terms import Factor, Reading, Term

FLAT_SHARE = 0.5
"""A part of a response with less than this share of the other part's slope counts as flat."""
ALIGNED_COSINE = 0.8
"""A force is stated in a command's units only if it pushes the states in about the same direction: this cosine."""
SAME_KINK_SHARE = 0.3
"""Kinks whose levels differ by up to this share are one kink, spread over the delays."""
UNRECORDED_SHARE = 0.01
"""With fewer of the commands than this share on the steep part of a clip, the data show a jump and no slope."""
LEAST_SWING = 1.0
"""Over fewer radians than this, the size of a sine cannot be told from the linear part, so none is stated."""
DIGITS = 2
"""The significant digits of a stated size. The fit is seldom surer than that."""
_FORMULAS = {"identity": "{0}", "signed_square": "{0}*abs({0})", "square": "{0}^2", "cube": "{0}^3"}
"""How a function is written, unless that is ``name(argument)``."""


class _Slopes(NamedTuple):
    """The slope of the next state in a command, on the two sides of a kink.

    Attributes:
        constant: Where the term is constant: beyond a clip, or below a hinge.
        varying: Where it follows its argument: within a clip, or above a hinge.
    """

    constant: float
    varying: float

    @property
    def is_flat_where_constant(self) -> bool:
        return abs(self.constant) < FLAT_SHARE * abs(self.varying)

    @property
    def ratio(self) -> float:
        return self.varying / self.constant


class Wording:
    """Puts the effects of one model into words.

    Args:
        model: The fitted model.
        project: The names and the units of its signals, and the period.
        headings: The indices in ``[u; x]`` of the angles that are headings.
    """

    def __init__(self, model: Model, project: Project, headings: set[int]) -> None:
        self._model = model
        self._period = project.period
        self._signals: tuple[Signal, ...] = (*project.inputs, *project.states)
        self._headings = headings

    def text(self, effect: Effect) -> str:
        """What an effect is, such as "dead band of ±0.12 V in voltage"."""
        return self._text_of_product(effect) if effect.is_product else self._text_of_one_factor(effect)

    def formula(self, term: Term) -> str:
        """A term as a user would write it, such as ``speed*sin(yaw)``, without its level."""
        written = []
        for factor in term.factors:
            pattern = _FORMULAS.get(factor.function, factor.function + "({0})")
            written.append(pattern.format(self._argument_name(factor.readings)))
        return "*".join(written)

    def axis(self, factor: Factor) -> tuple[str, float]:
        """The label of a plot's axis for a factor's argument, and what to divide the argument by to get its unit."""
        unit = self._first_signal(factor).unit
        name = self._argument_name(factor.readings)
        if _is_change(factor.readings):
            return f"{name} ({unit or '1'}/s)", self._seconds_of_change(factor)
        label = f"{name} ({unit})" if unit else name
        return label, factor.readings[0].weight

    def _text_of_product(self, effect: Effect) -> str:
        second = effect.main.factors[1]
        is_heading = second.readings[0].signal in self._headings and second.function != "identity"
        kind = "a heading" if is_heading else "coupling"
        moved = self._signals[self._model.data.inputs + effect.state]
        return f"{kind}: {moved.name} moves with {self.formula(effect.main)}"

    def _text_of_one_factor(self, effect: Effect) -> str:
        factor = effect.factor
        signal = self._first_signal(factor)
        is_command = factor.readings[0].signal < self._model.data.inputs
        is_change = _is_change(factor.readings)
        if effect.friction:
            opposed = f"changes of {signal.name}" if is_change else signal.name
            return f"dry friction against {opposed}{self._worth_as_a_command(effect.friction.force)}"

        argument = f"the rate of {signal.name}" if is_change else signal.name
        opposes = effect.weights[effect.state, 0] < 0
        match factor.function:
            case "sin" | "cos":
                return self._text_of_sine(effect)
            case "hinge" if is_command:
                return self._text_of_command_hinge(effect)
            case "clip" if is_command and len(factor.readings) == 2:
                return self._text_of_servo_clip(effect)
            case "clip" if is_command:
                return self._text_of_command_clip(effect)
            case "clip" if is_change:
                speed = _speed_text(signal, factor.level / self._seconds_of_change(factor))
                return f"a bend in the response to {argument} at ±{speed}"
            case "clip":
                return f"a bend in the response to {argument} at ±{signal.amount(factor.level, DIGITS)}"
            case "signed_square" if opposes and not is_command:
                return f"drag that grows with the square of {argument}"
        return f"a curved response to {argument}: {self.formula(effect.main)}"

    def _text_of_sine(self, effect: Effect) -> str:
        factor = effect.factor
        worth = ""
        if np.ptp(factor.argument(self._model.data.history)) > LEAST_SWING:
            has_same_function = [term.factors[0].function == factor.function for term in effect.terms]
            worth = self._worth_as_a_command(effect.weights @ has_same_function)
        signal = self._first_signal(factor)
        formula = self.formula(effect.main)
        if signal.unit or getattr(signal, "angle", False):  # only the unit of an angle lets a sine be tried
            return f"gravity: {formula}{worth}"
        return f"a force that follows {formula}, as gravity does if that is an angle{worth}"

    def _text_of_command_hinge(self, effect: Effect) -> str:
        command = self._first_signal(effect.factor)
        level = command.amount(effect.factor.level, DIGITS)
        slopes = self._slopes(effect)
        if slopes.is_flat_where_constant:
            return f"dead band or saturation of {command.name} below {level}"
        if abs(slopes.varying) < FLAT_SHARE * abs(slopes.constant):
            return f"saturation of {command.name} above {level}"
        return f"a response to {command.name} that is {slopes.ratio:.2g} times as steep above {level} as below"

    def _text_of_command_clip(self, effect: Effect) -> str:
        factor = effect.factor
        command = self._first_signal(factor)
        level = command.amount(factor.level, DIGITS)
        slopes = self._slopes(effect)
        if slopes.is_flat_where_constant:
            sizes = np.abs(factor.argument(self._model.data.history))
            if np.mean((sizes > 0) & (sizes < factor.level)) < UNRECORDED_SHARE:
                return f"a jump in the response as {command.name} leaves zero"
            return f"saturation at ±{level} in {command.name}"
        if slopes.varying * slopes.constant < FLAT_SHARE * slopes.constant**2:  # flat within the clip, or reversed
            return f"dead band of ±{level} in {command.name}"
        return f"a response to {command.name} that is {slopes.ratio:.2g} times as steep within ±{level} as beyond"

    def _text_of_servo_clip(self, effect: Effect) -> str:
        """For a clip of a command less the state that it is the set point of."""
        factor = effect.factor
        command = self._first_signal(factor)
        state = self._signals[factor.readings[1].signal]
        if not self._slopes(effect).is_flat_where_constant:
            level = command.amount(factor.level, DIGITS)
            return f"a bend in the response where {command.name} is ±{level} from {state.name}"
        data = self._model.data
        changes = data.successors[:, effect.state] - data.history(data.inputs + effect.state, 0)
        is_clipped = np.abs(factor.argument(data.history)) >= factor.level
        top_speed = float(np.median(np.abs(changes[is_clipped]))) / self._period
        return f"speed limit of ±{_speed_text(state, top_speed)} in {state.name}"

    def _slopes(self, effect: Effect) -> _Slopes:
        main = effect.factor

        def is_same_kink(factor: Factor) -> bool:
            is_near = abs(factor.level - main.level) <= SAME_KINK_SHARE * abs(main.level)
            return factor.function == main.function and is_near

        linear = self._model.command_slope(main.readings[0].signal)[effect.state]
        of_the_kink = effect.weights[effect.state] @ [is_same_kink(term.factors[0]) for term in effect.terms]
        return _Slopes(constant=linear, varying=linear + of_the_kink)

    def _worth_as_a_command(self, force: Array) -> str:
        """A clause with the command that would balance a force ``(n,)`` on the states; nothing if none would."""
        model = self._model
        whitened = model.whitener @ force
        slopes = np.array([model.whitener @ model.command_slope(index) for index in range(model.data.inputs)])
        lengths = np.linalg.norm(slopes, axis=1) + TINY
        cosines = np.abs(slopes @ whitened) / lengths / (np.linalg.norm(whitened) + TINY)
        best = int(cosines.argmax())
        if cosines[best] < ALIGNED_COSINE:
            return ""
        command = self._signals[best]
        balancing = abs(slopes[best] @ whitened) / lengths[best] ** 2
        return f", worth about {command.amount(balancing, DIGITS)} of {command.name}"

    def _first_signal(self, factor: Factor) -> Signal:
        return self._signals[factor.readings[0].signal]

    def _seconds_of_change(self, change: Factor) -> float:
        return change.readings[1].delay * self._period

    def _argument_name(self, readings: tuple[Reading, ...]) -> str:
        names = [self._signals[reading.signal].name for reading in readings]
        if _is_change(readings):
            return f"rate of {names[0]}"
        operator = " - " if readings[-1].weight < 0 else " + "
        return operator.join(names)


def _is_change(readings: tuple[Reading, ...]) -> bool:
    """Whether the readings are a state less its own earlier value."""
    return len({reading.signal for reading in readings}) < len(readings)


def _speed_text(signal: Signal, per_second: float) -> str:
    amount = signal.amount(per_second, DIGITS)
    return f"{amount}/s" if signal.unit else f"{amount} a second"
