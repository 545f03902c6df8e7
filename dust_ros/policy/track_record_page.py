"""The track record's place in a report. It is apart from the report, so that updating it loads no plotting library."""

import re
from html import escape
from pathlib import Path

from dust_ros.files import write_atomically


def track_record_html(policy: str, summary: str, is_contradicted: bool) -> str:
    """The paragraph for the policy with this fingerprint."""
    style = "record contradicted" if is_contradicted else "record"
    return f'<p id="record-{escape(policy)}" class="{style}">{escape(summary)}</p>'


def update_track_record(page: Path, policy: str, summary: str, is_contradicted: bool) -> None:
    """Replace that paragraph, if the page is there and is about that policy."""
    if page.exists():
        paragraph = rf'<p id="record-{re.escape(escape(policy))}" [^<]*</p>'
        html = track_record_html(policy, summary, is_contradicted)
        text, count = re.subn(paragraph, lambda _: html, page.read_text("utf-8"), count=1)
        if count:
            write_atomically(page, text)
