"""What the plots have in common. Each panel is a figure of its own, so that a page can reflow them."""

import base64
import io
import textwrap
import warnings
from html import escape

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from dust_ros.project import Signal

PLAN, TARGET, RECORDED, ALARM, FAINT = "#1f6fb2", "#1a8a4a", "#e08214", "#c0262d", "#8a94a0"


class Panels(list[Figure]):
    """A list of matplotlib figures, which a notebook shows side by side."""

    def add(self, across: str, up: str) -> Axes:
        """Add a figure with one set of axes."""
        figure = Figure(figsize=(4.0, 2.7), dpi=170)
        figure.set_label(f"{up} against {across}".replace(r"\$", "$").replace("\n", " "))
        left, bottom = 0.19 + 0.04 * up.count("\n"), 0.17 + 0.06 * across.count("\n")
        figure.subplots_adjust(left=left, right=0.97, bottom=bottom, top=0.93)
        self.append(figure)
        axes = figure.add_subplot(xlabel=across, ylabel=up)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8.5, color=FAINT)
        axes.ticklabel_format(scilimits=(-3, 5))
        axes.locator_params(nbins=5)
        axes.grid(alpha=0.2)
        return axes

    def images(self) -> str:
        """The figures as self-contained HTML."""
        return "".join(map(_image, self))

    def _repr_html_(self) -> str:
        return f"<div>{self.images()}</div>"


def label(signal: Signal, prefix: str = "") -> str:
    """A signal's name and unit on at most two lines, escaped so that matplotlib does not read it as mathematics."""
    name = signal.name if len(signal.name) <= 40 else f"{signal.name[:16]}…{signal.name[-23:]}"
    text = f"{name} ({signal.unit[:12]})" if signal.unit else name
    return wrapped(prefix + text)


def wrapped(text: str, width: int = 28) -> str:
    """Any text on at most three lines, escaped likewise."""
    return "\n".join(textwrap.wrap(text, width, max_lines=3, placeholder="…")).replace("$", r"\$")


def draw_limits(axes: Axes, limits: tuple[float, float]) -> None:
    """A limit so far away that it would flatten the plan is written at the edge instead."""
    low, high = axes.get_ylim()
    for limit, arrow, place in zip(limits, "↓↑", (0.01, 1.0), strict=True):
        if max(low - limit, limit - high) < 0.8 * (high - low):
            axes.axhline(limit, color=ALARM, ls="--", lw=1)
        elif np.isfinite(limit):
            text = f"{arrow} limit {limit:.4g}"
            axes.text(1, place, text, transform=axes.transAxes, ha="right", va="bottom", color=ALARM, fontsize=8)


def pairs(count: int) -> list[tuple[int, int]]:
    """Which states to draw against each other: all pairs of a few, else each state once."""
    if count <= 3:
        return [(i, j) for i in range(count) for j in range(i + 1, count)]
    return [(i, (i + 1) % count) for i in range(0, count, 2)]


def _image(figure: Figure) -> str:
    canvas, picture = FigureCanvasAgg(figure), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in another script still reads in the text
        canvas.draw()
    pixels = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
    pixels.quantize(256).save(picture, "png")  # half the size
    source = base64.b64encode(picture.getvalue()).decode()
    return f'<img width="340" alt="{escape(str(figure.get_label()))}" src="data:image/png;base64,{source}">'
