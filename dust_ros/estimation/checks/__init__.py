"""Checks for what the plausible robots cannot stand for.

Nonlinearity, heavy tails and uneven noise are no business of theirs: verification reproduces those. A check fails only
for a departure that chance does not explain and that is large enough to matter.
"""

from dataclasses import dataclass

FALSE_ALARM = 0.002
"""The chance that one test takes a linear plant with white Gaussian noise for something else."""


@dataclass(frozen=True, eq=False)
class Check:
    """The result of one check.

    Attributes:
        name: What was checked.
        passed: Whether the data can support a certificate in this respect.
        finding: What was measured.
        remedy: What to do if it failed.
    """

    name: str
    passed: bool
    finding: str
    remedy: str = ""

    def __str__(self) -> str:
        return self.finding if self.passed else f"{self.finding} {self.remedy}"
