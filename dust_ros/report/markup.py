"""The pieces of the page. Each takes plain text and escapes it, unless an argument is called ``html``."""

from collections.abc import Iterable, Mapping
from html import escape

from dust_ros.report.style import Panels

_MANY = 3


def bullets(lines: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"


def fold(title: str, html: str, *, shown: bool = True) -> str:
    """A titled part that the reader can open and close."""
    return f"<details{' open' if shown else ''}><summary>{escape(title)}</summary>{html}</details>"


def plots(title: str, note: str, key: Mapping[str, str], figures: Panels) -> str:
    """``key`` gives the meaning of each colour."""
    if not figures:
        return ""
    legend = "".join(f'<span><i style="background:{colour}"></i>{escape(text)}</span>' for colour, text in key.items())
    grid = f'<div class="panels{" many" if len(figures) > _MANY else ""}">{figures.images()}</div>'
    return fold(title, f'<p class="note">{escape(note)}</p><p class="key">{legend}</p>{grid}')
