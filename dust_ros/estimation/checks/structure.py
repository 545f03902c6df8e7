"""Checks that ask whether a richer model would explain what this one calls noise."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from dust_ros.arrays import Array, excess
from dust_ros.estimation.checks import FALSE_ALARM, Check
from dust_ros.estimation.lags import floored
from dust_ros.estimation.model import Model
from dust_ros.estimation.quantiles import largest_root
from dust_ros.estimation.regression import Regression
from dust_ros.estimation.uncertainty import Allowance
from dust_ros.project import Project

GROSS_SHARE = 0.2
"""The share of the noise's variance that a richer model must explain for a check to fail."""


@dataclass(frozen=True, eq=False)
class _Explained:
    """What extra regressors explain: the share of the noise, and the scatter that chance cannot account for."""

    share: float = 0.0
    bias: Array | float = 0.0
    significant: bool = False

    @property
    def gross(self) -> bool:
        return self.significant and self.share > GROSS_SHARE

    def check(self, name: str, finding: str, remedy: str) -> Check:
        return Check(name, not self.gross, finding, remedy, Allowance(bias=0.0 if self.gross else self.bias))


def _explain(model: Model, data: Regression, extra: Array, tries: int = 1) -> _Explained:
    """Regress the model's errors on ``extra``, and test the largest root against chance.

    ``tries`` is the number of such tests among which the false alarms are shared.
    """
    basis, errors = data.regressors @ model.weight.T, model.errors(data)
    gram, overlap = extra.T @ extra, basis.T @ extra
    sizes = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    inner = np.linalg.pinv(basis.T @ basis, hermitian=True)
    values, vectors = np.linalg.eigh((gram - overlap.T @ inner @ overlap) / np.outer(sizes, sizes))
    new = values > 1e-11
    count, n = int(new.sum()), errors.shape[1]
    dof = len(data) - basis.shape[1] - count
    if count == 0 or dof < n + 5:
        return _Explained()
    errors = errors - basis @ (inner @ (basis.T @ errors))
    loads = (vectors[:, new] / np.sqrt(values[new]) / sizes[:, None]).T @ (extra.T @ errors)
    explained = loads.T @ loads
    root = excess(explained, dof * floored((errors.T @ errors - explained) / dof, data.resolution))
    chance = largest_root(n, count, dof, FALSE_ALARM / tries)
    effect = max(root - max(count, n) / dof, 0.0)
    if root <= chance:
        return _Explained(effect / (1 + effect))
    return _Explained(effect / (1 + effect), explained * (1 - chance / root) * model.samples / len(data), True)


def _strongest(results: list[_Explained]) -> int:
    return max(range(len(results)), key=lambda index: (results[index].significant, results[index].share))


def check_memory(model: Model, widest: Regression) -> Check:
    """Delay, sensor noise and unmeasured states show as samples older than the lags that predict the error."""
    used = widest.columns(model.lags)
    data = Regression(
        widest.regressors[:, used],
        widest.successors,
        widest.episode,
        widest.step,
        model.lags,
        widest.inputs,
        widest.offset,
    )
    older, result = np.delete(widest.regressors, used, axis=1), _Explained()
    if len(data):
        older = _centred(older, model)
        # Only what older inputs explain shifts a plan's mean. The rest is colour, which whiteness allows for.
        inputs = older[:, (widest.lags.states - model.lags.states) * len(model.coefficients) :]
        result = replace(_explain(model, data, older), bias=_explain(model, data, inputs).bias)
    return result.check(
        "memory",
        f"Samples older than the model's lags ({model.lags.states} of states, {model.lags.inputs} of inputs) "
        f"explain {result.share:.0%} of its one-step error.",
        "The model misses a delay, sensor noise or an unmeasured state, so its residuals are correlated. Set "
        "model.state_lags and model.input_lags to auto or raise them, or use a longer period.",
    )


def check_commands(model: Model, project: Project) -> Check:
    """Saturation and dead bands show as kinks in the response to an input, now or at any lag."""
    data, m = model.data, model.data.inputs
    first_lag = m + len(project.states) * (model.lags.states + 1)
    results = []
    for index in range(m):
        commands = data.regressors[:, np.r_[index, first_lag + index + m * np.arange(model.lags.inputs)]]
        knots = np.quantile(commands[:, 0], [0.05, 0.2, 0.5, 0.8, 0.95] if len(data) > 100 else [0.25, 0.75])
        kinks = np.hstack([np.abs(commands - knot) for knot in knots])
        results.append(_explain(model, data, _with_constant(kinks, model), m))
    index = _strongest(results)
    signal, commands = project.inputs[index], data.regressors[:, index]
    return results[index].check(
        "commands",
        f"A kink in the response to the command {signal.name}, which went from {signal.amount(commands.min())} "
        f"to {signal.amount(commands.max())}, explains {results[index].share:.0%} of the one-step error.",
        "The robot did not follow these commands: an actuator saturates or has a dead band. Record again with "
        "commands that it can follow, and set the input's limits to match.",
    )


def check_linearity(model: Model, project: Project) -> Check:
    """Curvature shows as squares and cubes of a state that predict the error."""
    m, n = model.data.inputs, len(project.states)
    states = _centred(model.data.regressors[:, m : m + n], model)
    results = [
        _explain(model, model.data, np.column_stack([x * x, x * x * x]), n) for x in (states / states.std(axis=0)).T
    ]
    index = _strongest(results)
    return results[index].check(
        "linearity",
        f"Curvature in {project.states[index].name} explains {results[index].share:.0%} of the one-step error.",
        "The robot is nonlinear over the recorded range. Record and steer closer to one operating point.",
    )


def check_constancy(model: Model) -> Check:
    """A plant that changed shows as a stretch of the data, or an episode, that wants other coefficients."""
    data, rows = model.data, np.arange(model.samples)
    stretches = {"the second half of the data": rows >= len(rows) / 2}
    for name, (start, end) in zip(
        ("first", "middle", "last"), itertools.pairwise(np.linspace(0, len(rows), 4)), strict=True
    ):
        stretches[f"the {name} third of the data"] = (rows >= start) & (rows < end)
    lengths = np.bincount(data.episode)
    for index in np.argsort(-lengths)[:4]:
        if len(rows) / 20 < lengths[index] < len(rows):
            stretches[f"episode {index + 1}"] = data.episode == index
    basis = data.regressors @ model.weight.T
    results = [_explain(model, data, basis * inside[:, None], len(stretches)) for inside in stretches.values()]
    index = _strongest(results)
    return results[index].check(
        "constancy",
        f"A separate model for {list(stretches)[index]} explains {results[index].share:.0%} of the one-step error.",
        "The plant changed during the recording or between episodes. Use only data from the robot as it is now.",
    )


def _centred(columns: Array, model: Model) -> Array:
    """Columns about their mean, for accuracy, where the model's offset makes that the same regression."""
    return columns - columns.mean(axis=0) if model.data.offset else columns


def _with_constant(columns: Array, model: Model) -> Array:
    return columns if model.data.offset else np.column_stack([columns, np.ones(len(columns))])
