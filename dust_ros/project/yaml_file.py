"""Reads the project file's YAML."""

import re
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar

import yaml

from dust_ros.errors import InputError
from dust_ros.files import read_text
from dust_ros.project.settings import Project

MAX_PROJECT_BYTES = 4 * 2**20
MAX_VALUES = 1_000_000
_TAG = "tag:yaml.org,2002:"


class _Loader(yaml.SafeLoader):
    """Scalars as in YAML 1.2: ``1e-3`` is a number, ``010`` is ten, and ``no`` or ``1:30`` is text."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]


for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9]{1,18}",
    "float": r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|\.(inf|Inf|INF|nan|NaN|NAN))",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(_TAG + _tag, re.compile(rf"(?:{_pattern})\Z"), None)
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value))


def load_project(path: str | Path) -> Project:
    """Read and validate a project file."""
    return ProjectFile(path).load()


class ProjectFile:
    """Parses again only when the text has changed, since parsing takes many periods of a fast loop."""

    def __init__(self, path: str | Path) -> None:
        self._path, self._parse = Path(path), lru_cache(maxsize=1)(parse_project)

    def load(self) -> Project:
        source = read_text(self._path, "project file", MAX_PROJECT_BYTES)
        try:
            return self._parse(source)
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from None


def parse_project(source: str) -> Project:
    """Validate the text of a project file."""
    source = re.sub(r"[ \t]+(?=\r|$)", "", source.replace("\u00a0", " ").rstrip("\x1a"), flags=re.MULTILINE)
    try:
        loader = _Loader(source)
        tree = loader.get_single_node()
        if tree is None:
            raise InputError("The project file is empty.")
        _count_values(tree, {})
        settings = loader.construct_document(tree)
        if _has_bare_key(tree, "tracking"):  # all of its own keys are optional, and naming it asks for it
            settings["tracking"] = {}
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_error(error, source)) from None
    except RecursionError:
        raise InputError("The project file is nested too deeply, or contains itself.") from None
    except (
        yaml.YAMLError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
    ) as error:  # from explicit tags
        raise InputError(f"The project file is not valid YAML: {' '.join(str(error).split())}.") from None
    return Project.from_dict(settings)


def _has_bare_key(tree: yaml.Node, name: str) -> bool:
    """Whether a top-level key has nothing after its colon, not even ``null``."""
    pairs = tree.value if isinstance(tree, yaml.MappingNode) else []
    return any(key.value == name and value.tag == _TAG + "null" and not value.value for key, value in pairs)


def _count_values(node: yaml.Node, counts: dict[int, int]) -> int:
    """The size of a tree with its aliases written out. Refuses duplicate keys and huge expansions."""
    if isinstance(node, yaml.ScalarNode):
        return 1
    if id(node) not in counts:
        children = node.value
        if isinstance(node, yaml.MappingNode):
            _refuse_duplicates(node)
            children = [child for pair in node.value for child in pair]
        counts[id(node)] = 1 + sum(_count_values(child, counts) for child in children)
        if counts[id(node)] > MAX_VALUES:
            raise InputError(f"The project file holds more than the limit of {MAX_VALUES:,} values.")
    return counts[id(node)]


def _refuse_duplicates(mapping: yaml.MappingNode) -> None:
    lines: dict[str, int] = {}
    for name, _ in mapping.value:
        if isinstance(name, yaml.ScalarNode):
            line = name.start_mark.line + 1
            if name.value in lines:
                raise InputError(
                    f"Duplicate key '{name.value[:60]}' on lines {lines[name.value]} and {line}. Keep one."
                )
            lines[name.value] = line


def _syntax_error(error: yaml.MarkedYAMLError, source: str) -> str:
    mark = error.problem_mark or error.context_mark
    index = mark.index if mark else 0
    hint = ""
    if source[index : index + 1] == "\t":
        hint = " Indent with spaces, not tabs."
    elif source[index : index + 1] == "[":
        hint = ' Inside braces, put a field with brackets in quotes: "data[0]".'
    where = f" at line {mark.line + 1}" if mark else ""
    return f"The project file is not valid YAML{where}: {error.problem}.{hint}"
