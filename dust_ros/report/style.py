"""What the plots have in common. Each panel is a figure of its own, so that a page can reflow them."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dust_ros.project import Signal

PLAN, TARGET, RECORDED, ALARM, FAINT = "#1f6fb2", "#1a8a4a", "#e08214", "#c0262d", "#8a94a0"


def label(signal: Signal) -> str:
    """A signal's name and unit, escaped so that matplotlib does not read it as mathematics."""
    text = f"{signal.name} ({signal.unit})" if signal.unit else signal.name
    return (text if len(text) <= 40 else text[:39] + "…").replace("$", r"\$")


def panel(figures: list[Figure], across: str, up: str) -> Axes:
    """Add a figure with one set of axes to the list."""
    figure = Figure(figsize=(4.4, 2.9))
    figure.set_label(f"{up} against {across}")
    figure.subplots_adjust(left=0.18, right=0.97, bottom=0.17, top=0.93)
    figures.append(figure)
    axes = figure.add_subplot(xlabel=across, ylabel=up)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    axes.locator_params(nbins=5)
    axes.grid(alpha=0.2)
    return axes


def pairs(count: int) -> list[tuple[int, int]]:
    """Which states to draw against each other: all pairs of a few, else each state once."""
    if count <= 3:
        return [(i, j) for i in range(count) for j in range(i + 1, count)]
    return [(i, (i + 1) % count) for i in range(0, count, 2)]
