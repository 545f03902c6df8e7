"""What a model's terms say about the robot: each nonlinear effect in words, and as a curve through the data."""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.estimation.effects import Effect, effects_of, most_moved_state
from dust_ros.estimation.finding_texts import Wording
from dust_ros.estimation.model import Model
from dust_ros.project import Project


@dataclass(frozen=True, eq=False)
class Finding:
    """One nonlinear effect, from all terms on the same signals.

    Attributes:
        text: What it is, such as "dead band of ±0.12 V in voltage".
        state: The index of the state that it moves most.
        label: What ``argument`` is, with its unit.
        argument: What the effect is a function of, at each recorded step, ``(T,)``.
        effect: What the model says that it adds to the state in one step, likewise.
        seen: That, plus the part of each step that the model leaves unexplained: the partial residual.
    """

    text: str
    state: int
    label: str
    argument: Array
    effect: Array
    seen: Array


def findings(model: Model, project: Project) -> list[Finding]:
    """Describe a model's terms.

    Args:
        model: A fitted model.
        project: The names and the units of its signals, and the period.

    Returns:
        A finding for each effect, the strongest first.
    """
    wording = Wording(model, project, headings(model))
    return [_finding(model, effect, wording) for effect in effects_of(model)]


def headings(model: Model) -> set[int]:
    """The angles whose sine turns a speed into a sideways motion, as on a wheeled base.

    That motion has no input of its own. Where the commands move a state more than the product does, as they do the
    speed of a leg's joint, the product is a link's inertia.

    Args:
        model: A fitted model.

    Returns:
        The angles' indices in ``[u; x]``.
    """
    data = model.data
    if data.states <= data.inputs:
        return set()
    found = set()
    for term, weights in zip(model.terms, model.dynamics.weights.T, strict=True):
        if len(term.factors) == 2 and term.factors[1].function == "sin":
            signals = [reading.signal for reading in term.readings]
            moved = most_moved_state(model, weights)
            by_the_product = abs(weights[moved]) * term.evaluate(data.history).std()
            by_commands = max(abs(model.command_slope(j)[moved]) * data.extent.std[j] for j in range(data.inputs))
            if data.inputs + moved not in signals and by_the_product > by_commands:
                found.add(term.factors[1].readings[0].signal)
    return found


def _finding(model: Model, effect: Effect, wording: Wording) -> Finding:
    history = model.data.history
    factor = effect.factor
    # Friction may be found on changes over different numbers of steps. Only the strongest kind is drawn.
    is_drawn = [term.factors[0].readings == factor.readings for term in effect.terms]
    weights = np.where(is_drawn, effect.weights[effect.state], 0.0)
    added = weights @ np.array([term.evaluate(history) for term in effect.terms])
    if effect.is_product:
        label = wording.formula(effect.main)
        argument = effect.main.evaluate(history)
    else:
        argument = factor.argument(history)
        signal = factor.readings[0].signal
        if signal < model.data.inputs:  # a dead band looks like one only together with the linear response
            added = added + model.command_slope(signal)[effect.state] * argument
        label, scale = wording.axis(factor)
        argument = argument / scale
    return Finding(
        text=wording.text(effect),
        state=effect.state,
        label=label,
        argument=argument,
        effect=added,
        seen=added + model.residuals[:, effect.state],
    )
