"""Which names belong to the entries of an array.

An entry may carry its own name, as a transform does. Otherwise the names are a list of text, beside the array or in
a message around it. No definition says which arrays a list is for, so that is told from the names and the order of the
fields, and from the lengths.
"""

import itertools
import math
import numbers
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from dust_ros.fields.message_layout import Layout, Shape, layout_of

CHILD_FRAME = "child_frame_id"
_NAME_WORDS = frozenset({"name", "label", "id", "key"})
"""The last word of a list of names, in the singular, as in ``joint_names``."""
_THING_WORDS = frozenset(
    {"joint", "link", "frame", "group", "interface", "channel", "dof", "axe", "bodie"}
    | {"motor", "servo", "actuator", "sensor", "wheel", "thruster", "leg"}
)
"""Or the list is called after what it names, as ``joints`` is. Other text, such as ``warnings``, names nothing."""
_COMPOUND = (Shape.ARRAY, Shape.MESSAGE)
_SERIES_ENDINGS = ("points", "samples", "steps")
_MAY_BE_UNEVEN = ("JointState", "JointTrajectoryPoint")
"""Every array of these types is one of joints, even where a driver leaves the last joints out."""
_JOINT_LISTS = ("name", "joint_names")
"""Messages that copy these lists from the standard types copy that habit too, or fill an array of fixed size."""


class Level(NamedTuple):
    """A message on the way to an array, and the field by which the way goes on."""

    message: Any
    field: str


class Naming(NamedTuple):
    """The names of an array's entries.

    Attributes:
        lists: The lists that fit it. There are several only where the message does not tell which is meant.
        own_field: The field in which each entry carries its name, if it does.
        misfit: The nearest list, if it was not taken because of its length.
    """

    lists: list[Sequence[str]]
    own_field: str | None = None
    misfit: Sequence[str] = ()


def naming_of(route: Sequence[Level], array: Sequence[Any], *, by_name: bool = False) -> Naming | None:
    """Find the names of an array's entries.

    Args:
        route: The way to the array, outermost first.
        array: The array.
        by_name: Whether a path asks for an entry by its name, and so says that the array has names. Then any list
            of text will do where none is called like a list of names, and a list of joints may differ in length.

    Returns:
        None if the array has no names. It has no ``lists`` if just this message lacks them.
    """
    own_field = None
    if isinstance(array, list | tuple) and array:
        entry = layout_of(array[0])
        own_field = own_name_field(entry)
        if own_field and any(names := [getattr(one, own_field) for one in array]):
            return Naming([[name.lstrip("/") for name in names] if own_field == CHILD_FRAME else names], own_field)
        if is_series(route[-1].field, entry):
            return None
    found = find_lists([(layout_of(level.message), level.field) for level in route], any_text=by_name)
    if found is None:
        return Naming([]) if own_field else None
    may_be_uneven = type(route[-1].message).__name__.endswith(_MAY_BE_UNEVEN)
    lists = []
    misfit = ()
    for field in found.fields:
        names = getattr(route[found.depth].message, field)
        are_first_joints = by_name and field in _JOINT_LISTS and ends_by(array, len(names))
        if names and (len(names) == len(array) or may_be_uneven or are_first_joints):
            lists.append(names)
        else:
            misfit = names
    return Naming(lists, misfit=() if lists else misfit)


def ends_by(array: Sequence[Any], count: int) -> bool:
    """Whether an array holds nothing but zeros and NaN after so many entries.

    If it holds more, as the pose of a floating base before the joints, its first entries need not be the named ones.
    """
    return all(isinstance(entry, numbers.Real) and (entry == 0 or math.isnan(entry)) for entry in array[count:])


def route_into(route: list[Level], naming: Naming | None) -> list[Level]:
    """The part of the way to an array whose lists may still name the arrays inside its entries."""
    is_used_up = naming is not None and bool(naming.lists) and not naming.own_field
    return [] if is_used_up else route


class ListPlace(NamedTuple):
    """Where an array's names are listed: the index of a message on the way to it, and fields of that message."""

    depth: int
    fields: tuple[str, ...]


def find_lists(route: Sequence[tuple[Layout, str]], *, any_text: bool = False) -> ListPlace | None:
    """The nearest lists of names around an array, as far as the types tell.

    Args:
        route: The layout of each message on the way to the array, outermost first, and the field that is taken.
        any_text: Whether any list of text will do, where none is called like a list of names.
    """
    for loosely in (False, True) if any_text else (False,):
        for depth in reversed(range(len(route))):
            layout, field = route[depth]
            if fields := _lists_for(layout, field, route[-1][1], loosely):
                return ListPlace(depth, fields)
    return None


@lru_cache(maxsize=1024)
def own_name_field(entry: Layout) -> str | None:
    """The field in which an entry of this layout carries its own name."""
    texts = [field for field, shape in entry if shape is Shape.TEXT]
    known = [field for field in (CHILD_FRAME, "name") if field in texts]
    return next(iter(known + [field for field in texts if field.endswith("_name")]), None)


@lru_cache(maxsize=1024)
def is_series(field: str, entry: Layout) -> bool:
    """Whether the entries of an array follow each other in time, so that the names are for the arrays inside them."""
    shapes = dict(entry)
    return "time_from_start" in shapes or (field.endswith(_SERIES_ENDINGS) and Shape.ARRAY in shapes.values())


@lru_cache(maxsize=4096)
def _lists_for(layout: Layout, field: str, array: str, loosely: bool) -> tuple[str, ...]:
    """Those lists of a message that may name an ``array`` which is its ``field``, or lies inside that."""
    lists = [
        name
        for name, shape in layout
        if shape is Shape.TEXTS and name != field and (loosely or _words(name)[-1] in _NAME_WORDS | _THING_WORDS)
    ]
    if len(lists) < 2:
        return tuple(lists)
    # multi_dof_joint_names is for multi_dof_feedback, and joint_names for joint_positions.
    words = {*_words(field), *_words(array)}
    likeness = {name: (len(_subject(name) & words), -len(_subject(name) - words)) for name in lists}
    if (best := max(likeness.values()))[0]:
        return tuple(name for name in lists if likeness[name] == best)
    others = {_words(name)[0] for name, shape in layout if shape in _COMPOUND}
    unclaimed = [name for name in lists if _words(name)[0] not in others]
    return _last_before(layout, field, unclaimed or lists)


def _last_before(layout: Layout, field: str, lists: list[str]) -> tuple[str, ...]:
    """In a message that puts each list before its arrays, the lists last before a field. In another, all."""
    order = [name for name, shape in layout if shape in _COMPOUND or name in lists]
    if field not in order or order[-1] in lists:
        return tuple(lists)
    before = itertools.groupby(order[: order.index(field)], key=lists.__contains__)
    runs = [tuple(names) for is_list, names in before if is_list]
    return runs[-1] if runs else tuple(lists)


def _words(field: str) -> list[str]:
    return [word.removesuffix("s") for word in field.lower().split("_")]


def _subject(field: str) -> set[str]:
    return set(_words(field)) - _NAME_WORDS
