"""Plots of the data behind a policy."""

import numpy as np

from dust_ros.arrays import SIGMAS, Array
from dust_ros.estimation.estimate import Estimate
from dust_ros.estimation.findings import findings
from dust_ros.estimation.noise_traits import autocorrelations, standardised
from dust_ros.policy import Policy
from dust_ros.project import Project
from dust_ros.recordings.sampling import LARGEST_VALUE
from dust_ros.report.style import ALARM, BAND, FAINT, PLAN, RECORDED, Panels, label, wrapped

MOST_DOTS = 3000
"""More samples are thinned. They would take longer to draw, and show no more."""
MOST_LINE_POINTS = 30_000
"""Likewise for a line, which needs more points to keep its peaks."""
MOST_EFFECTS = 12
"""Only the strongest nonlinear effects are drawn, so that the page stays short."""
OFF_SCALE_SHARE = 0.005
"""So many samples may lie above the plot of an effect, and as many below. A few large errors would flatten it."""
PREDICTED_STEPS = 60
"""About so many held-out steps are drawn, so that each can still be seen."""
LEAST_WINDOWS = 4
"""But at least so many windows, from all over the recording."""
WINDOW_GAP = 2
"""The blank steps that keep two windows apart."""
HISTOGRAM_SIGMAS = 6
"""The histogram of errors reaches this far, where a Gaussian has long vanished. Larger errors count in its end bins."""
HISTOGRAM_BINS = 48
"""A bin is then a quarter of a standard deviation wide."""
CORRELATION_STEPS = 10
"""Errors are compared with those up to so many steps before."""
MOST_LEGEND_ENTRIES = 6
"""A longer legend would cover its plot."""


def plot_recording(project: Project, estimate: Estimate) -> Panels:
    """Plot each recorded signal, with the episodes end to end.

    Args:
        project: The signals and the period.
        estimate: Gives the recording, and the outliers that were set aside.

    Returns:
        A figure for each state, and then for each input. Crosses on the top edge mark the samples that were dropped,
        and vertical lines the start of each later episode.
    """
    figures = Panels()
    episodes = estimate.recording.episodes
    first_rows = np.cumsum([0, *map(len, episodes[:-1])])
    values = np.vstack([np.hstack([episode.states, episode.inputs]) for episode in episodes])
    for outlier in estimate.outliers:
        values[first_rows[outlier.episode] + outlier.row, outlier.state] = np.nan
    values[np.abs(values) >= LARGEST_VALUE] = np.nan
    times = np.arange(len(values)) * project.period

    for signal, column in zip(project.signals, values.T, strict=True):
        axes = figures.add("recorded time (s)", label(signal))
        axes.plot(_thinned(times, MOST_LINE_POINTS), _thinned(column, MOST_LINE_POINTS), color=RECORDED, lw=0.6)
        full_height = axes.get_xaxis_transform()  # y runs from 0 at the bottom edge to 1 at the top
        axes.vlines(first_rows[1:] * project.period, 0, 1, transform=full_height, color=FAINT, lw=0.9, zorder=3)
        dropped = times[np.isnan(column)]
        if len(dropped):
            axes.plot(dropped, np.ones(len(dropped)), "x", color=ALARM, transform=full_height, clip_on=False)
    return figures


def plot_terms(project: Project, estimate: Estimate) -> Panels:
    """Plot each nonlinear effect that was found, over what the data show once all else is taken out.

    Statistics calls this a partial residual plot.

    Args:
        project: The signals' names and units.
        estimate: Its full model is drawn.

    Returns:
        A figure for each effect, the strongest first; none for a linear robot.
    """
    figures = Panels()
    for finding in findings(estimate.full_model, project)[:MOST_EFFECTS]:
        effect_label = label(project.states[finding.state], "effect on ")
        axes = figures.add(wrapped(finding.label), effect_label, title=finding.text)
        rows = _thinned(np.argsort(finding.argument), MOST_DOTS)
        axes.plot(finding.argument[rows], finding.seen[rows], ".", color=RECORDED, ms=1.5, alpha=0.3)
        axes.plot(finding.argument[rows], finding.effect[rows], color=PLAN, lw=1.6)

        low, high = np.quantile(finding.seen, [OFF_SCALE_SHARE, 1 - OFF_SCALE_SHARE])
        low = min(low, finding.effect.min())
        high = max(high, finding.effect.max())
        margin = (high - low) / 10
        axes.set_ylim(low - margin, high + margin)
    return figures


def plot_predictions(project: Project, estimate: Estimate) -> Panels:
    """Plot multi-step predictions of windows that the predicting model was not fitted to, over what was measured.

    Args:
        project: The signals' names and units.
        estimate: Gives the held-out predictions.

    Returns:
        A figure for each state, with bands of three standard deviations; none if the data are too short to hold any
        out.
    """
    figures = Panels()
    held_out = estimate.held_out
    if held_out is None:
        return figures
    windows, steps = held_out.rows.shape
    count = max(LEAST_WINDOWS, PREDICTED_STEPS // steps)
    chosen = np.unique(np.linspace(0, windows - 1, count).astype(int))
    for i, state in enumerate(project.states):
        axes = figures.add("held-out steps, window after window", label(state))
        for place, window in enumerate(chosen):
            x = place * (steps + WINDOW_GAP) + np.arange(steps)
            mean = held_out.predicted[window, :, i]
            reach = SIGMAS * held_out.std[window, :, i]
            axes.fill_between(x, mean - reach, mean + reach, color=PLAN, **BAND)
            axes.plot(x, mean, color=PLAN, lw=1.2)
            axes.plot(x, held_out.measured[window, :, i], ".", color=RECORDED, ms=3)
    return figures


def plot_residuals(project: Project, estimate: Estimate) -> Panels:
    """Plot how far the full model's one-step errors are from white Gaussian noise.

    Args:
        project: The states' names.
        estimate: Gives the full model.

    Returns:
        Two figures with a line for each state: a histogram of the errors, and their autocorrelation. In both, the
        shading is what white Gaussian noise would give.
    """
    figures = Panels()
    model = estimate.full_model

    axes = figures.add("one-step error (standard deviations)", "density")
    edges = np.linspace(-HISTOGRAM_SIGMAS, HISTOGRAM_SIGMAS, HISTOGRAM_BINS + 1)
    gaussian = np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
    axes.fill_between(edges, gaussian, color=PLAN, **BAND)
    for errors in standardised(model).T:
        density, _ = np.histogram(np.clip(errors, edges[0], edges[-1]), edges, density=True)
        axes.stairs(density, edges, baseline=None)

    axes = figures.add("steps apart", "correlation of errors")
    correlations = autocorrelations(model, min(CORRELATION_STEPS, model.samples - 1))
    by_chance = SIGMAS / np.sqrt(model.samples)
    axes.axhspan(-by_chance, by_chance, color=PLAN, **BAND)
    lines = axes.plot(np.arange(1, len(correlations) + 1), correlations, ".-", lw=0.8)
    reach = 2 * max(by_chance, np.abs(np.nan_to_num(correlations)).max())  # shows the band's edges, and room above
    axes.set_ylim(-reach, reach)
    if len(lines) <= MOST_LEGEND_ENTRIES:
        # The space keeps matplotlib from hiding a name that begins with an underscore.
        axes.legend(lines, [f" {label(state)}" for state in project.states], fontsize=7, frameon=False)
    return figures


def plot_coverage(project: Project, policy: Policy, estimate: Estimate) -> Panels:
    """Plot the plan over the recorded samples, to show whether it stays where the data are.

    Args:
        project: The signals' names and units.
        policy: Gives the plan.
        estimate: Gives the samples.

    Returns:
        Figures of a state against an input, as many as it takes for every signal to appear.
    """
    figures = Panels()
    n = len(project.states)
    m = len(project.inputs)
    rows = np.random.default_rng(0).permutation(estimate.model.samples)[:MOST_DOTS]
    inputs, states = np.split(estimate.model.data.regressors[rows], [m], axis=1)
    for index in range(max(n, m)):
        i = index % n
        j = index % m
        axes = figures.add(label(project.inputs[j]), label(project.states[i]))
        axes.plot(inputs[:, j], states[:, i], ".", color=RECORDED, ms=2, alpha=0.4)
        axes.plot(policy.feedforward[:, j], policy.mean[:-1, i], ".-", color=PLAN, lw=1.5, ms=4)
    return figures


def _thinned(values: Array, most: int) -> Array:
    """Keep evenly spaced values, no more than ``most``."""
    return values[:: len(values) // most + 1]
