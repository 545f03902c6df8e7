"""Finds the names that belong to the entries of an array, such as the joints of ``JointState.position``.

An entry may carry its own name, as a transform does. Otherwise the names are a list of strings, beside the array or in
a message around it. No definition says which arrays a list is for, so that is told from the names and the order of the
fields, and from the lengths.
"""

import itertools
import math
import numbers
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from dust_ros.fields.message_layout import FieldCategory, Layout, layout_of

CHILD_FRAME = "child_frame_id"
JOINT_LISTS = ("name", "joint_names")
"""What the standard types call their lists of joints. A custom type that copies the name may also copy the habit of
leaving the last joints out, or it may pad an array of fixed size."""
_NAME_WORDS = frozenset({"name", "label", "id", "key"})
"""The last word of a list of names, less its plural s, as in ``joint_names``."""
_THING_WORDS = frozenset(
    {"joint", "link", "frame", "group", "interface", "channel", "dof", "axe", "bodie"}
    | {"motor", "servo", "actuator", "sensor", "wheel", "thruster", "leg"}
)
"""Or the list is called after what it names, as ``joints`` is. Other text, such as ``warnings``, names nothing."""
_COMPOUND = (FieldCategory.ARRAY, FieldCategory.MESSAGE)
_TIME_SERIES_ENDINGS = ("points", "samples", "steps")
_JOINT_ARRAY_TYPES = ("JointState", "JointTrajectoryPoint")
"""Every array of these types is one of joints, even where a driver leaves the last joints out."""


class Parent(NamedTuple):
    """One of the nested messages that contain an array.

    Attributes:
        message: The message.
        field: Its field that is the array, or contains it.
    """

    message: Any
    field: str


class EntryNames(NamedTuple):
    """The names of an array's entries in one message.

    Attributes:
        lists: The lists that fit the array. There are several only where the message does not tell which is meant.
        own_field: The field in which each entry carries its name, if it does.
        wrong_length: The nearest list, if it was not taken because of its length.
    """

    lists: list[Sequence[str]]
    own_field: str | None = None
    wrong_length: Sequence[str] = ()

    @property
    def are_frames(self) -> bool:
        """Whether the entries are transforms, named by their child frames. A frame may come several times."""
        return self.own_field == CHILD_FRAME


class NameListFields(NamedTuple):
    """Where the names of an array's entries are listed.

    Attributes:
        depth: The index of the parent that has the lists, from the outermost.
        fields: The fields of that parent that are the lists.
    """

    depth: int
    fields: tuple[str, ...]


def find_entry_names(parents: Sequence[Parent], array: Sequence[Any], *, by_name: bool = False) -> EntryNames | None:
    """Find the names of an array's entries.

    Args:
        parents: The messages that contain the array, outermost first.
        array: The array.
        by_name: Whether a path asks for an entry by its name, and so says that the array has names. Then any list
            of strings will do where none is called like a list of names, and a list of joints may differ in length.

    Returns:
        None if the array has no names. It has no ``lists`` if just this message lacks them.
    """
    own_field = None
    if isinstance(array, list | tuple) and array:
        entry_layout = layout_of(array[0])
        own_field = own_name_field(entry_layout)
        if own_field:
            names = [getattr(entry, own_field) for entry in array]
            if any(names):
                if own_field == CHILD_FRAME:
                    names = [name.lstrip("/") for name in names]
                return EntryNames([names], own_field)
        if is_time_series(parents[-1].field, entry_layout):
            return None
    found = find_name_lists([(layout_of(parent.message), parent.field) for parent in parents], any_strings=by_name)
    if found is None:
        return EntryNames([]) if own_field else None

    any_length_fits = type(parents[-1].message).__name__.endswith(_JOINT_ARRAY_TYPES)
    lists = []
    wrong_length = ()
    for field in found.fields:
        names = getattr(parents[found.depth].message, field)
        names_first_entries = by_name and field in JOINT_LISTS and is_padding_after(array, len(names))
        if names and (len(names) == len(array) or any_length_fits or names_first_entries):
            lists.append(names)
        else:
            wrong_length = names
    return EntryNames(lists, wrong_length=() if lists else wrong_length)


def is_padding_after(array: Sequence[Any], count: int) -> bool:
    """Whether an array holds nothing but zeros and NaN after so many entries.

    If it holds more, as the pose of a floating base before the joints, its first entries need not be the named ones.
    """
    return all(isinstance(entry, numbers.Real) and (entry == 0 or math.isnan(entry)) for entry in array[count:])


def parents_for_entries(parents: list[Parent], names: EntryNames | None) -> list[Parent]:
    """Give those parents of an array whose lists may still name the arrays inside its entries.

    Args:
        parents: The messages that contain the array, outermost first.
        names: The names of its entries.

    Returns:
        No parents if one of them has named the array's entries, since its list is then used up. Otherwise all.
    """
    is_used_up = names is not None and bool(names.lists) and not names.own_field
    return [] if is_used_up else parents


def find_name_lists(parents: Sequence[tuple[Layout, str]], *, any_strings: bool = False) -> NameListFields | None:
    """Find the nearest lists of names around an array, as far as the types tell.

    Args:
        parents: For each message that contains the array, outermost first, its layout and its field that does.
        any_strings: Whether any list of strings will do, where none is called like a list of names.

    Returns:
        Where the lists are, or None if there are none.
    """
    _, array_field = parents[-1]
    for whatever_its_name in (False, True) if any_strings else (False,):
        for depth in reversed(range(len(parents))):
            layout, field = parents[depth]
            if fields := _name_lists_in(layout, field, array_field, whatever_its_name):
                return NameListFields(depth, fields)
    return None


@lru_cache(maxsize=1024)
def own_name_field(entry: Layout) -> str | None:
    """The field in which an entry of this layout carries its own name, if it has one."""
    strings = [field for field, category in entry if category is FieldCategory.STRING]
    for field in (CHILD_FRAME, "name"):
        if field in strings:
            return field
    return next((field for field in strings if field.endswith("_name")), None)


@lru_cache(maxsize=1024)
def is_time_series(field: str, entry: Layout) -> bool:
    """Whether the entries of an array follow each other in time, so that the names are for the arrays inside them."""
    categories = dict(entry)
    if "time_from_start" in categories:
        return True
    return field.endswith(_TIME_SERIES_ENDINGS) and FieldCategory.ARRAY in categories.values()


@lru_cache(maxsize=4096)
def _name_lists_in(layout: Layout, field: str, array_field: str, whatever_its_name: bool) -> tuple[str, ...]:
    """Those lists of a message that may name the array ``array_field``, which is its ``field`` or lies inside that."""
    lists = [name for name, category in layout if category is FieldCategory.STRING_ARRAY and name != field]
    if not whatever_its_name:
        lists = [name for name in lists if _words(name)[-1] in _NAME_WORDS | _THING_WORDS]
    if len(lists) < 2:
        return tuple(lists)
    if most_alike := _most_alike(lists, {*_words(field), *_words(array_field)}):
        return most_alike
    # A list that begins with the same word as another array or message is probably for that one.
    first_words = {_words(name)[0] for name, category in layout if category in _COMPOUND}
    unmatched = [name for name in lists if _words(name)[0] not in first_words]
    return _defined_last_before(layout, field, unmatched or lists)


def _most_alike(lists: list[str], words: set[str]) -> tuple[str, ...]:
    """The lists whose names have the most of some words, and then the fewest others; empty if none has any.

    So ``multi_dof_joint_names`` is for ``multi_dof_feedback``, and ``joint_names`` for ``joint_positions``.
    """
    subjects = {name: set(_words(name)) - _NAME_WORDS for name in lists}
    most_shared = max(len(subject & words) for subject in subjects.values())
    if not most_shared:
        return ()
    sharing = [name for name in lists if len(subjects[name] & words) == most_shared]
    fewest_words = min(len(subjects[name]) for name in sharing)
    return tuple(name for name in sharing if len(subjects[name]) == fewest_words)


def _defined_last_before(layout: Layout, field: str, lists: list[str]) -> tuple[str, ...]:
    """In a message that puts each list before its arrays, the lists last before a field. In another, all."""
    order = [name for name, category in layout if category in _COMPOUND or name in lists]
    if field not in order or order[-1] in lists:
        return tuple(lists)
    earlier = order[: order.index(field)]
    groups = itertools.groupby(earlier, key=lambda name: name in lists)
    adjacent_lists = [tuple(names) for is_list, names in groups if is_list]
    return adjacent_lists[-1] if adjacent_lists else tuple(lists)


def _words(field: str) -> list[str]:
    """The words of a field's name, each less a final s."""
    return [word.removesuffix("s") for word in field.lower().split("_")]
