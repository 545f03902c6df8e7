"""Plots of the data behind a policy."""

import numpy as np

from dust_ros.estimation.estimate import LARGEST_SAMPLE, Estimate
from dust_ros.estimation.findings import findings
from dust_ros.estimation.noise_traits import autocorrelations, standardised
from dust_ros.policy import Policy
from dust_ros.project import Project
from dust_ros.report.style import ALARM, FAINT, PLAN, RECORDED, Panels, label, wrapped

_MOST_POINTS = 3000
_MOST_TERMS = 12


def plot_recording(project: Project, estimate: Estimate) -> Panels:
    """Each signal with the episodes end to end. Crosses on the top edge mark samples that were dropped."""
    figures = Panels()
    episodes = estimate.recording.episodes
    firsts = np.cumsum([0, *map(len, episodes)])
    values = np.vstack([np.hstack([episode.states, episode.inputs]) for episode in episodes])
    wild = np.array([firsts[sample.episode] + sample.row for sample in estimate.outliers], dtype=int)
    values[wild, [sample.state for sample in estimate.outliers]] = np.nan
    values[~(np.abs(values) < LARGEST_SAMPLE)] = np.nan
    shown = np.arange(0, len(values), len(values) // (10 * _MOST_POINTS) + 1)
    for i, signal in enumerate(project.signals):
        axes = figures.add("recorded time (s)", label(signal))
        axes.plot(shown * project.period, values[shown, i], color=RECORDED, lw=0.6)
        edge = axes.get_xaxis_transform()
        axes.vlines(firsts[1:-1] * project.period, 0, 1, transform=edge, color=FAINT, lw=0.9, zorder=3)
        if len(dropped := np.flatnonzero(np.isnan(values[:, i]))):
            axes.plot(dropped * project.period, np.ones(len(dropped)), "x", color=ALARM, transform=edge, clip_on=False)
    return figures


def plot_terms(project: Project, estimate: Estimate) -> Panels:
    """Each nonlinear effect that was found: the model's curve, over what the data show once all else is taken out.

    Args:
        project: For the signals' names and units.
        estimate: Its full model is drawn.

    Returns:
        A figure for each effect, the strongest first; none for a linear robot.
    """
    figures = Panels()
    for finding in findings(estimate.full_model, project)[:_MOST_TERMS]:
        axes = figures.add(wrapped(finding.label), label(project.states[finding.state], "effect on "))
        axes.set_title(wrapped(finding.text, 52), fontsize=8, loc="left")
        figures[-1].subplots_adjust(top=0.87)
        order = np.argsort(finding.argument)
        shown = order[:: len(order) // _MOST_POINTS + 1]
        axes.plot(finding.argument[shown], finding.seen[shown], ".", color=RECORDED, ms=1.5, alpha=0.3)
        axes.plot(finding.argument[shown], finding.effect[shown], color=PLAN, lw=1.6)
        low, high = np.quantile(finding.seen, [0.005, 0.995])  # a few large errors would flatten the curve
        low = min(low, finding.effect.min())
        high = max(high, finding.effect.max())
        axes.set_ylim(low - (high - low) / 10, high + (high - low) / 10)
    return figures


def plot_predictions(project: Project, estimate: Estimate) -> Panels:
    """Multi-step predictions of held-out windows, with their own spread, over what was measured."""
    figures = Panels()
    result = estimate.held_out
    if result is None:
        return figures
    windows, steps = result.rows.shape
    chosen = np.unique(np.linspace(0, windows - 1, max(4, 60 // steps)).astype(int))
    for i, state in enumerate(project.states):
        axes = figures.add("held-out steps, window after window", label(state))
        for place, window in enumerate(chosen):
            k = place * (steps + 2) + np.arange(steps)
            mean, std = result.predicted[window, :, i], result.std[window, :, i]
            axes.fill_between(k, mean - 3 * std, mean + 3 * std, color=PLAN, alpha=0.15, lw=0)
            axes.plot(k, mean, color=PLAN, lw=1.2)
            axes.plot(k, result.measured[window, :, i], ".", color=RECORDED, ms=3)
    return figures


def plot_residuals(project: Project, estimate: Estimate) -> Panels:
    """The one-step errors against a Gaussian, and their correlation over time."""
    figures = Panels()
    model = estimate.full_model
    edges = np.linspace(-6, 6, 49)
    axes = figures.add("one-step error (standard deviations)", "density")
    axes.fill_between(edges, np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi), color=PLAN, alpha=0.15, lw=0)
    for errors in standardised(model).T:
        axes.stairs(np.histogram(np.clip(errors, -6, 6), edges, density=True)[0], edges, baseline=None)
    correlations = autocorrelations(model, min(10, model.samples - 1))
    axes = figures.add("steps apart", "correlation of errors")
    axes.axhspan(-3 / np.sqrt(model.samples), 3 / np.sqrt(model.samples), color=PLAN, alpha=0.15, lw=0)
    lines = axes.plot(np.arange(1, len(correlations) + 1), correlations, ".-", lw=0.8)
    if len(lines) <= 6:
        axes.legend(lines, [f" {label(state)}" for state in project.states], fontsize=7, frameon=False)
    return figures


def plot_coverage(project: Project, policy: Policy, estimate: Estimate) -> Panels:
    """The plan over the recorded samples: each state against an input, so that every signal appears."""
    figures = Panels()
    n, m = len(project.states), len(project.inputs)
    data = estimate.model.data.regressors[np.random.default_rng(0).permutation(estimate.model.samples)[:_MOST_POINTS]]
    for index in range(max(n, m)):
        i, j = index % n, index % m
        axes = figures.add(label(project.inputs[j]), label(project.states[i]))
        axes.plot(data[:, j], data[:, m + i], ".", color=RECORDED, ms=2, alpha=0.4)
        axes.plot(policy.feedforward[:, j], policy.mean[:-1, i], ".-", color=PLAN, lw=1.5, ms=4)
    return figures
