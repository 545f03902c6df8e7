"""Keeps programs working that were written against a released name which has since changed."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def keyword_aliases(**new_names: str) -> Callable[[Function], Function]:
    """Let a function or a class also take keyword arguments by their released names.

    Args:
        **new_names: For each released name, the present one.

    Returns:
        A decorator. What it decorates lists the released names in its attribute ``keyword_aliases``.
    """

    def accepting(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            for released in new_names.keys() & keywords.keys():
                keywords[new_names[released]] = keywords.pop(released)
            return function(*arguments, **keywords)

        return call

    def decorate(target: Any) -> Any:
        if isinstance(target, type):
            cast(Any, target).__init__ = accepting(cast(Any, target).__init__)
        else:
            target = accepting(target)
        target.keyword_aliases = new_names
        return target

    return decorate
