"""Loads PX4's logs (.ulg)."""

import contextlib
import io
from collections import Counter
from pathlib import Path

from dust_ros.recordings.tables.loaders.libraries import optional_library, reading
from dust_ros.recordings.tables.table import Column, LoadOptions, Table

_KIND = "a PX4 ULog file"
ULOG_CLOCK = "timestamp"
"""The field of every message that holds its time, in microseconds since boot."""


def is_ulog(path: Path, head: bytes) -> bool:
    """Whether a file starts with ULog's signature."""
    return head.startswith(b"ULog\x01")


def load_ulog(path: Path, options: LoadOptions) -> list[Table]:
    """A table for each instance of each topic, with the columns that ``ulog2csv`` would write."""
    pyulog = optional_library("pyulog", _KIND)
    with reading(_KIND), path.open("rb") as file, contextlib.redirect_stdout(io.StringIO()):  # it prints its warnings
        log = pyulog.ULog(file)
    warnings = ("the log is damaged in places, which were left out",) if log.file_corruption else ()
    instances = Counter(topic.name for topic in log.data_list)
    tables = []
    for topic in log.data_list:
        fields = [field.field_name for field in topic.field_data if field.type_str != "char"]
        columns = [
            Column(name, topic.data[name], unit="us" if name == ULOG_CLOCK else "")
            for name in fields
            if "_padding" not in name
        ]
        numbered = f"{topic.name}_{topic.multi_id}"
        names = (topic.name, numbered) if instances[topic.name] == 1 else (numbered, topic.name)
        tables.append(Table(path, columns, topics=names, clock=ULOG_CLOCK, by_topic=True, warnings=warnings))
    return tables
