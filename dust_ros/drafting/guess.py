"""What a step of drafting gives."""

from typing import NamedTuple

from dust_ros.project import Project


class Guess(NamedTuple):
    """A project with some more keys guessed, and the sentences that tell the user of them."""

    project: Project
    notes: list[str]
