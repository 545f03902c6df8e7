"""Builds the pieces of a JSON Schema (draft 7), with which an editor completes and checks a project file."""

from typing import Any

JsonSchema = dict[str, Any]

NULL: JsonSchema = {"type": "null"}


def either(*schemas: JsonSchema) -> JsonSchema:
    """The schema of a value that fits any of the given ones. Nested alternatives are flattened into one list."""
    alternatives = []
    for schema in schemas:
        alternatives += schema.get("anyOf", [schema])
    return {"anyOf": alternatives}


def list_of(item: JsonSchema, least: int = 0, most: int | None = None) -> JsonSchema:
    """The schema of a list with ``least`` to ``most`` entries, each of which fits ``item``."""
    schema: JsonSchema = {"type": "array", "items": item}
    if least:
        schema["minItems"] = least
    if most:
        schema["maxItems"] = most
    return schema


def words_schema(*words: str) -> JsonSchema:
    """The schema of one of some words, in any case. Their plain spellings come first, for editors to offer."""
    return either({"enum": list(words)}, any_case_schema(*words))


def any_case_schema(*words: str) -> JsonSchema:
    """The schema of one of some words, in any case and with any spaces around it."""
    alternatives = "|".join(_any_case_pattern(word) for word in words)
    return {"type": "string", "pattern": rf"^\s*({alternatives})\s*$"}


def _any_case_pattern(word: str) -> str:
    """``[oO][nN]`` for ``on``. The patterns of JSON Schema have no flag to ignore case."""
    return "".join(f"[{letter}{letter.upper()}]" if letter.isalpha() else letter for letter in word)
