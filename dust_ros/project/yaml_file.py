"""Reads the project file's YAML.

This is PyYAML with its own rules for scalars. ruamel.yaml reads YAML 1.2, but would need such rules too: it takes names
like ``2024-01-02``, ``1_2`` and ``0x1F`` for dates and numbers, and it parses more slowly.
"""

import re
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar

import yaml

from dust_ros.errors import InputError
from dust_ros.files import read_text
from dust_ros.project.schema import LONGEST_QUOTE
from dust_ros.project.settings import Project

MAX_PROJECT_BYTES = 4 * 2**20
"""Room for costs and references at every step. It keeps a bag that was given by mistake out of memory."""
MAX_VALUES = 1_000_000
"""The most values with all aliases written out. A few lines of nested aliases could otherwise fill the memory."""

_TAG = "tag:yaml.org,2002:"
_SCALAR_PATTERNS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9]{1,18}",  # what fits in 64 bits; a longer one is a float
    "float": r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|\.(inf|Inf|INF|nan|NaN|NAN))",
    "merge": r"<<",
}
"""The type of a scalar without quotes is the first whose pattern it fits. If it fits none, it is text."""
_SYNTAX_HINTS = {
    "\t": " Indent with spaces, not tabs.",
    "[": ' Inside braces, put a field with brackets in quotes: "data[0]".',
}
"""The usual remedy for a syntax error, by the character at which the parser stopped."""


class _Loader(yaml.SafeLoader):
    """Reads scalars as YAML 1.2 does: ``1e-3`` is a number, ``010`` is ten, and ``no`` or ``1:30`` is text."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]  # without those of YAML 1.1


for _type, _pattern in _SCALAR_PATTERNS.items():
    _Loader.add_implicit_resolver(_TAG + _type, re.compile(rf"(?:{_pattern})\Z"), None)
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value))


def load_project(path: str | Path) -> Project:
    """Read and validate a project file.

    Args:
        path: The YAML file, in UTF-8, UTF-16, UTF-32 or Windows-1252.

    Returns:
        The project.

    Raises:
        InputError: If the file cannot be read, or holds no valid project. The message names the file and the key.
    """
    return ProjectFile(path).load()


class ProjectFile:
    """A project file that a node reads again and again.

    It is parsed only when its text has changed, since parsing takes many periods of a fast loop.

    Args:
        path: The YAML file.
    """

    def __init__(self, path: str | Path) -> None:
        self._path = Path(path)
        self._parse = lru_cache(maxsize=1)(parse_project)

    def load(self) -> Project:
        """Read the file as it is now.

        Returns:
            The project. It is the same object as the last time, if the text is the same.

        Raises:
            InputError: If the file cannot be read, or holds no valid project.
        """
        source = read_text(self._path, "project file", MAX_PROJECT_BYTES)
        try:
            return self._parse(source)
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from None


def parse_project(source: str) -> Project:
    """Validate the text of a project file.

    Args:
        source: The YAML text.

    Returns:
        The project.

    Raises:
        InputError: If the text is not YAML, or holds no valid project.
    """
    source = _without_invisible_characters(source)
    try:
        settings = _parse_yaml(source)
    except InputError:  # it is a ValueError too, and already has its message
        raise
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, source)) from None
    except RecursionError:
        raise InputError("The project file is nested too deeply, or contains itself.") from None
    except (yaml.YAMLError, ValueError, LookupError, TypeError, AttributeError) as error:
        # PyYAML lets built-in errors through for a value that does not fit its explicit tag, as in `!!int x`.
        on_one_line = " ".join(str(error).split())
        raise InputError(f"The project file is not valid YAML: {on_one_line}.") from None
    return Project.from_dict(settings)


def _without_invisible_characters(source: str) -> str:
    """Remove what editors and pasting leave behind, and YAML would refuse or take for part of a value."""
    source = source.replace("\u00a0", " ")  # non-breaking spaces
    source = source.rstrip("\x1a")  # the end-of-file mark of DOS
    return re.sub(r"[ \t]+(?=\r|$)", "", source, flags=re.MULTILINE)  # spaces and tabs at the end of a line


def _parse_yaml(source: str) -> Any:
    """The plain values of a YAML text. Its tree of nodes is checked first, while duplicates and aliases still show."""
    loader = _Loader(source)
    tree = loader.get_single_node()
    if tree is None:
        raise InputError("The project file is empty.")
    _check_and_count(tree, {})
    settings = loader.construct_document(tree)
    if _has_bare_key(tree, "tracking"):  # all of its own keys are optional, so to name the section is to ask for it
        settings["tracking"] = {}
    return settings


def _has_bare_key(tree: yaml.Node, name: str) -> bool:
    """Whether a top-level key has nothing after its colon, not even ``null``."""
    if not isinstance(tree, yaml.MappingNode):
        return False
    return any(key.value == name and value.tag == _TAG + "null" and not value.value for key, value in tree.value)


def _check_and_count(node: yaml.Node, counts: dict[int, int]) -> int:
    """Refuse duplicate keys and too many values under a node, and give its count with all aliases written out.

    ``counts`` holds those of the nodes seen so far by their ``id``, so that an alias is not walked through again.
    """
    if isinstance(node, yaml.ScalarNode):
        return 1
    if id(node) in counts:
        return counts[id(node)]

    children = node.value
    if isinstance(node, yaml.MappingNode):
        _refuse_duplicate_keys(node)
        children = [child for key_and_value in node.value for child in key_and_value]
    count = 1 + sum(_check_and_count(child, counts) for child in children)
    if count > MAX_VALUES:
        raise InputError(f"The project file holds more than the limit of {MAX_VALUES:,} values.")
    counts[id(node)] = count
    return count


def _refuse_duplicate_keys(mapping: yaml.MappingNode) -> None:
    first_lines: dict[str, int] = {}
    for key, _ in mapping.value:
        if not isinstance(key, yaml.ScalarNode):
            continue
        name = key.value
        line = key.start_mark.line + 1
        if name in first_lines:
            raise InputError(
                f"Duplicate key '{name[:LONGEST_QUOTE]}' on lines {first_lines[name]} and {line}. Keep one."
            )
        first_lines[name] = line


def _syntax_message(error: yaml.MarkedYAMLError, source: str) -> str:
    """Say where the syntax is wrong, and how to fix the two commonest mistakes."""
    mark = error.problem_mark or error.context_mark
    where = f" at line {mark.line + 1}" if mark else ""
    index = mark.index if mark else 0
    hint = _SYNTAX_HINTS.get(source[index : index + 1], "")
    return f"The project file is not valid YAML{where}: {error.problem}.{hint}"
