"""The C templates, under the prefix that the user chose."""

import re
from importlib import resources

import jinja2

from dust_ros.errors import InputError

DEFAULT_PREFIX = "dust_policy"
"""The templates are written with this prefix, so that they read as plain C."""
LONGEST_PREFIX = 24
"""C99 promises to tell external names apart by only 31 characters, and the longest ending is ``_target``."""
_SYSTEM_HEADERS = re.compile(
    "alloca|arduino|assert|complex|ctype|endian|errno|features|fenv|float|inttypes|iso646|limits|locale|math|newlib|"
    "pthread|sched|setjmp|signal|std(arg|bool|def|int|io|lib)|strings?|tgmath|time|unistd|wchar|wctype"
)
"""A header of such a name would hide the system's, once its folder is on the include path."""


def load_templates(prefix: str) -> jinja2.Environment:
    """The templates, with ``prefix`` in their names and its capitals in their macros.

    Raises:
        InputError: If the C would not compile with that prefix, or might clash with that of another.
    """
    _require_usable(prefix)
    files = resources.files("dust_ros.export").iterdir()
    texts = {file.name: file.read_text("utf-8") for file in files if file.name.endswith(".in")}
    return jinja2.Environment(
        loader=jinja2.DictLoader({name: _renamed(text, prefix) for name, text in texts.items()}),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def _renamed(text: str, prefix: str) -> str:
    """A template under another prefix. This comes before rendering, so that no name of the user's is changed."""
    names = {DEFAULT_PREFIX: prefix, DEFAULT_PREFIX.upper(): prefix.upper()}
    return re.sub("|".join(names), lambda match: names[match[0]], text)


def _require_usable(prefix: str) -> None:
    # Without capitals, two prefixes never share their macros. C++ reserves names with a double underscore.
    if len(prefix) > LONGEST_PREFIX or not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", prefix):
        raise InputError(
            f"The prefix {prefix[:60]!r} cannot begin a name in C. Use up to {LONGEST_PREFIX} lower-case letters and "
            "digits, with a letter first and single underscores between them, as in left_arm."
        )
    if _SYSTEM_HEADERS.fullmatch(prefix):
        raise InputError(f"With the prefix '{prefix}', {prefix}.h would hide the system's header. Choose another.")
