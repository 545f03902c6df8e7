"""What the plots have in common. Each panel is a figure of its own, so that a page can reflow them."""

import base64
import io
import itertools
import textwrap
import warnings
from html import escape
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from dust_ros.arrays import Array
from dust_ros.project import Signal

# Each colour means the same in every plot.
PLAN = "#1f6fb2"
TARGET = "#1a8a4a"
RECORDED = "#e08214"
ALARM = "#c0262d"
FAINT = "#8a94a0"

BAND: dict[str, Any] = {"alpha": 0.15, "lw": 0}
"""How a band of uncertainty or tolerance is drawn: pale enough to see lines through."""

LONGEST_NAME = 40
"""A longer name is shortened in the middle, since signals' names tend to differ at their ends."""
LONGEST_UNIT = 12
"""A longer unit is cut, so that it leaves room for the name."""
LABEL_WIDTH = 28
"""So many characters fit along the short side of a panel."""
TITLE_WIDTH = 54
"""So many of a title's smaller characters fit across a panel."""
NEAR_LIMIT = 0.8
"""A limit is drawn if it lies within this share of the plot's height from its edge. Any further flattens the curves."""
FEW_STATES = 3
"""Up to so many states, every pair is drawn. The number of pairs grows with the square."""


class Picture(NamedTuple):
    """A figure as a web page shows it.

    Attributes:
        description: What it plots against what, as plain text.
        source: The PNG image, as a data URL.
    """

    description: str
    source: str


class Panels(list[Figure]):
    """A list of matplotlib figures, which a notebook shows side by side."""

    def add(self, xlabel: str, ylabel: str, title: str = "") -> Axes:
        """Add a figure with one set of axes.

        Args:
            xlabel: From :func:`label` or :func:`wrapped`.
            ylabel: Likewise.
            title: Any plain text.

        Returns:
            The axes.
        """
        figure = Figure(figsize=(4.0, 2.7), dpi=170)
        figure.set_label(f"{ylabel} against {xlabel}".replace(r"\$", "$").replace("\n", " "))
        title = wrapped(title, TITLE_WIDTH)
        if title:  # the figure's and not the axes', which a scale such as 1e-3 would push over the edge
            figure.suptitle(title, fontsize=8.5, y=0.99)
        # Fixed margins with room for each line of text. A layout engine would draw every figure twice.
        left = 0.19 + 0.04 * ylabel.count("\n")
        bottom = 0.17 + 0.06 * xlabel.count("\n")
        top = 0.93 - 0.06 * len(title.splitlines())
        figure.subplots_adjust(left=left, right=0.97, bottom=bottom, top=top)
        self.append(figure)

        axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8.5, color=FAINT)
        axes.ticklabel_format(scilimits=(-3, 5))
        axes.locator_params(nbins=5)
        axes.grid(alpha=0.2)
        return axes

    def pictures(self) -> list[Picture]:
        """Render the figures for a web page."""
        return [Picture(str(figure.get_label()), _data_url(figure)) for figure in self]

    def _repr_html_(self) -> str:
        images = [f'<img width="340" alt="{escape(text)}" src="{source}">' for text, source in self.pictures()]
        return f"<div>{''.join(images)}</div>"


def label(signal: Signal, prefix: str = "") -> str:
    """Make an axis label from a signal's name and unit."""
    text = signal.name
    if len(text) > LONGEST_NAME:
        text = f"{text[:16]}…{text[-23:]}"
    if signal.unit:
        text += f" ({signal.unit[:LONGEST_UNIT]})"
    return wrapped(prefix + text)


def wrapped(text: str, width: int = LABEL_WIDTH) -> str:
    """Put any text on at most three lines, escaped so that matplotlib does not read it as mathematics."""
    words = [_split_long_word(word, width) for word in text.split()]
    lines = textwrap.wrap(" ".join(words), width, max_lines=3, placeholder="…")
    return "\n".join(lines).replace("$", r"\$")


def _split_long_word(word: str, width: int) -> str:
    """Give a word that is too long for a line a space after a separator, so that it is not broken in mid-name."""
    if len(word) > width:
        for separator in "*/._":
            end = word.rfind(separator, 0, width) + 1
            if end > 0 and len(word) - end <= width:
                return f"{word[:end]} {word[end:]}"
    return word


def draw_runs(axes: Axes, x: Array, y: Array) -> None:
    """Draw simulated runs, one in each column, faintly enough to stay in the background."""
    axes.plot(x, y, color=FAINT, lw=0.5, alpha=0.6)


def draw_limits(axes: Axes, limits: tuple[float, float]) -> None:
    """Draw a signal's lower and upper limit, after its curves. One that is far away is written at the edge instead."""
    bottom, top = axes.get_ylim()
    lower, upper = limits
    for limit, arrow, height in ((lower, "↓", 0.01), (upper, "↑", 1.0)):
        distance = max(bottom - limit, limit - top)
        if distance < NEAR_LIMIT * (top - bottom):
            axes.axhline(limit, color=ALARM, ls="--", lw=1)
        elif np.isfinite(limit):
            text = f"{arrow} limit {limit:.4g}"
            axes.text(1, height, text, transform=axes.transAxes, ha="right", va="bottom", color=ALARM, fontsize=8)


def state_pairs(count: int) -> list[tuple[int, int]]:
    """Choose which states to draw against each other: all pairs of a few, or else each state with its neighbour."""
    if count <= FEW_STATES:
        return list(itertools.combinations(range(count), 2))
    return [(i, (i + 1) % count) for i in range(0, count, 2)]


def _data_url(figure: Figure) -> str:
    canvas = FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in another script still reads in the text
        canvas.draw()
    rgb = np.asarray(canvas.buffer_rgba())[..., :3]
    png = io.BytesIO()
    Image.fromarray(rgb).quantize(256).save(png, "png")  # a palette halves the size
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
