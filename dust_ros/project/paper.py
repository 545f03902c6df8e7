"""The keys of the ``design`` section that only the paper's methods read."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class PaperSettings:
    pass
