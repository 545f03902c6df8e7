"""The track record's paragraph in a report. It is apart from the report, so that updating it loads no matplotlib."""

import re
from html import escape
from pathlib import Path

from dust_ros.files import write_atomically


def track_record_html(policy: str, summary: str, is_contradicted: bool) -> str:
    """Write the paragraph of a report that shows a track record.

    Args:
        policy: The policy's fingerprint, by which :func:`update_track_record` finds the paragraph again.
        summary: The record in words, as plain text.
        is_contradicted: Whether the runs contradict the certificate.

    Returns:
        A ``<p>`` element.
    """
    style = "record contradicted" if is_contradicted else "record"
    return f'<p id="record-{escape(policy)}" class="{style}">{escape(summary)}</p>'


def update_track_record(page: Path, policy: str, summary: str, is_contradicted: bool) -> None:
    """Replace that paragraph in a report. A page that is missing, or is about another policy, is left alone.

    Args:
        page: The report's file.
        policy: The policy's fingerprint.
        summary: The record in words, as plain text.
        is_contradicted: Whether the runs contradict the certificate.
    """
    if not page.exists():
        return
    text = page.read_text("utf-8")
    old = re.search(rf'<p id="record-{re.escape(escape(policy))}" [^<]*</p>', text)
    if old:
        new = track_record_html(policy, summary, is_contradicted)
        write_atomically(page, text[: old.start()] + new + text[old.end() :])
