"""What a model's terms say about the robot, in an engineer's words and the user's units."""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.estimation.friction import Friction, frictions
from dust_ros.estimation.model import Model
from dust_ros.project import Project, Signal
from dust_ros.terms import Factor, Reading, Term

FLAT = 0.5
"""A part of a response with less than this share of the other part's slope counts as flat."""
ALIGNED = 0.8
"""A force is stated in a command's units only if it pushes the states in about the same direction: this cosine."""


@dataclass(frozen=True, eq=False)
class Finding:
    """One nonlinear effect, from all terms on the same signals.

    Attributes:
        text: What it is, such as "dead band of ±0.12 V in voltage".
        state: The index of the state that it moves most.
        label: What ``argument`` is, with its unit.
        argument: What the effect is a function of, at each recorded step.
        effect: What the model says that it adds to the state in one step, likewise.
        seen: That, plus the part of each step that the model leaves unexplained.
    """

    text: str
    state: int
    label: str
    argument: Array
    effect: Array
    seen: Array


def findings(model: Model, project: Project) -> list[Finding]:
    """The effects of a model's terms, the strongest first."""
    rubbing = frictions(model)
    friction_of = {index: friction for friction in rubbing for index in friction.terms}
    groups: dict[object, list[int]] = {}
    for index, term in enumerate(model.terms):
        factors = term.at_delay(0).factors
        key = friction_of.get(index) or (factors[0].readings if len(factors) == 1 else factors)
        groups.setdefault(key, []).append(index)
    return [_Effect(model, project, indices, friction_of.get(indices[0])).finding() for indices in groups.values()]


def headings(model: Model) -> set[int]:
    """The angles, as indices into ``[u; x]``, whose sine turns a speed into a sideways motion, as on a wheeled base.

    That motion has no input of its own. With an input for each state, such a product is a link's inertia.
    """
    data = model.data
    found = set()
    for term, weights in zip(model.terms, model.dynamics.weights.T, strict=True):
        moved = data.inputs + np.abs(weights * np.diag(model.whitener)).argmax()
        signals = [reading.signal for reading in term.readings]
        if len(term.factors) == 2 and term.factors[1].function == "sin" and moved not in signals:
            found.add(signals[1])
    return found if data.states > data.inputs else set()


class _Effect:
    """The terms of one effect, summed over their delays."""

    def __init__(self, model: Model, project: Project, indices: list[int], friction: Friction | None) -> None:
        self._friction = friction
        self._model = model
        self._period = project.period
        self._signals: tuple[Signal, ...] = (*project.inputs, *project.states)
        self._terms = [model.terms[index].at_delay(0) for index in indices]
        self._weights = model.dynamics.weights[:, indices]
        self._main = self._terms[0]  # the search chose the strongest first
        self._push = self._weights[:, 0]
        self._state = int(np.abs(self._push * np.diag(model.whitener)).argmax())

    def finding(self) -> Finding:
        history = self._model.data.history
        factor = self._main.factors[0]
        # Friction may be found on changes over different numbers of steps. Only the strongest kind is drawn.
        own = [term.factors[0].readings == factor.readings for term in self._terms]
        effect = self._weights[self._state] * own @ np.array([term.evaluate(history) for term in self._terms])
        if len(self._main.factors) == 2:
            text = self._of_a_pair()
            argument = self._main.evaluate(history)
            label = self._formula(self._main)
        else:
            argument = factor.argument(history)
            text = self._of_one(factor, argument)
            if (signal := factor.readings[0].signal) < self._model.data.inputs:
                effect = effect + self._linear_push(signal)[self._state] * argument
            label, argument = self._on_an_axis(factor, argument)
        return Finding(text, self._state, label, argument, effect, effect + self._model.residuals[:, self._state])

    def _of_one(self, factor: Factor, argument: Array) -> str:
        first = factor.readings[0]
        signal = self._signals[first.signal]
        is_command = first.signal < self._model.data.inputs
        formula = self._formula(self._main)
        if self._friction:
            what = f"changes of {signal.name}" if _is_change(factor) else signal.name
            return f"dry friction against {what}{self._as_a_command(self._friction.force)}"
        if factor.function in ("sin", "cos"):
            alike = [term.factors[0].function == factor.function for term in self._terms]
            # Over a small angle, the size of a sine cannot be told from the linear part.
            worth = self._as_a_command(self._weights @ alike) if np.ptp(argument) > 1 else ""
            if signal.unit or getattr(signal, "angle", False):  # only the unit of an angle lets a sine be tried
                return f"gravity: {formula}{worth}"
            return f"a force that follows {formula}, as gravity does if that is an angle{worth}"
        if factor.function in ("clip", "hinge") and is_command:
            return self._kink_in_a_command(factor)
        opposes = self._push[self._state] < 0
        moving = f"the rate of {signal.name}" if _is_change(factor) else signal.name
        if factor.function == "signed_square" and not is_command and opposes:
            return f"drag that grows with the square of {moving}"
        if factor.function != "clip":
            return f"a curved response to {moving}: {formula}"
        level = self._speed(signal, factor.level / self._seconds(factor)) if _is_change(factor) else None
        return f"a bend in the response to {moving} at ±{level or signal.amount(factor.level, 2)}"

    def _kink_in_a_command(self, factor: Factor) -> str:
        index = factor.readings[0].signal
        command = self._signals[index]
        level = command.amount(factor.level, 2)
        # Kinks at about the same level are one kink, spread over the delays.
        alike = [
            term.factors[0].function == factor.function
            and abs(term.factors[0].level - factor.level) <= 0.3 * abs(factor.level)
            for term in self._terms
        ]
        without = self._linear_push(index)[self._state]  # the slope where the term is constant
        within = without + self._weights[self._state] @ alike
        if len(factor.readings) == 2:
            state = self._signals[factor.readings[1].signal]
            if abs(without) < FLAT * abs(within):
                data = self._model.data
                changes = data.successors[:, self._state] - data.history(data.inputs + self._state, 0)
                far = np.abs(factor.argument(data.history)) >= factor.level
                speed = self._speed(state, float(np.median(np.abs(changes[far]))) / self._period)
                return f"speed limit of ±{speed} in {state.name}"
            return f"a bend in the response where {command.name} is ±{level} from {state.name}"
        if factor.function == "hinge":
            if abs(without) < FLAT * abs(within):
                return f"dead band or saturation of {command.name} below {level}"
            if abs(within) < FLAT * abs(without):
                return f"saturation of {command.name} above {level}"
            return f"a response to {command.name} that is {within / without:.2g} times as steep above {level} as below"
        sizes = np.abs(factor.argument(self._model.data.history))
        if abs(without) < FLAT * abs(within):
            if np.mean((sizes > 0) & (sizes < factor.level)) < 0.01:  # no command was recorded on the steep part
                return f"a jump in the response as {command.name} leaves zero"
            return f"saturation at ±{level} in {command.name}"
        if within * without < FLAT * without**2:
            return f"dead band of ±{level} in {command.name}"
        return f"a response to {command.name} that is {within / without:.2g} times as steep within ±{level} as beyond"

    def _of_a_pair(self) -> str:
        second = self._main.factors[1]
        moved = self._model.data.inputs + self._state
        is_heading = second.readings[0].signal in headings(self._model) and second.function != "identity"
        kind = "a heading" if is_heading else "coupling"
        return f"{kind}: {self._signals[moved].name} moves with {self._formula(self._main)}"

    def _linear_push(self, command: int) -> Array:
        """What a unit of a command adds to each state, summed over its lags."""
        data = self._model.data
        columns = [data.lags.column(command, lag, data.states, data.inputs) for lag in range(data.lags.inputs + 1)]
        return self._model.coefficients[:, columns].sum(axis=1)

    def _as_a_command(self, push: Array) -> str:
        """What a push on the states is worth, as the command that would balance it; nothing if none would."""
        force = self._model.whitener @ push
        pushes = np.array([self._model.whitener @ self._linear_push(j) for j in range(self._model.data.inputs)])
        lengths = np.linalg.norm(pushes, axis=1) + 1e-150
        cosines = np.abs(pushes @ force) / lengths / (np.linalg.norm(force) + 1e-150)
        j = int(cosines.argmax())
        if cosines[j] < ALIGNED:
            return ""
        command = self._signals[j]
        return f", worth about {command.amount(abs(pushes[j] @ force) / lengths[j] ** 2, 2)} of {command.name}"

    def _on_an_axis(self, factor: Factor, argument: Array) -> tuple[str, Array]:
        unit = self._signals[factor.readings[0].signal].unit
        name = self._sum(factor.readings)
        if _is_change(factor):
            return f"{name} ({unit or '1'}/s)", argument / self._seconds(factor)
        return f"{name} ({unit})" if unit else name, argument / factor.readings[0].weight

    def _seconds(self, change: Factor) -> float:
        return change.readings[1].delay * self._period

    @staticmethod
    def _speed(signal: Signal, value: float) -> str:
        return f"{signal.amount(value, 2)}/s" if signal.unit else f"{signal.amount(value, 2)} a second"

    def _formula(self, term: Term) -> str:
        patterns = {"identity": "{0}", "signed_square": "{0}*abs({0})", "square": "{0}^2", "cube": "{0}^3"}
        return "*".join(
            patterns.get(f.function, f.function + "({0})").format(self._sum(f.readings)) for f in term.factors
        )

    def _sum(self, readings: tuple[Reading, ...]) -> str:
        names = [self._signals[reading.signal].name for reading in readings]
        if len(set(names)) < len(names):
            return f"rate of {names[0]}"
        return (" - " if readings[-1].weight < 0 else " + ").join(names)


def _is_change(factor: Factor) -> bool:
    """Whether the factor's argument is a state less its own earlier value."""
    return len({reading.signal for reading in factor.readings}) < len(factor.readings)
