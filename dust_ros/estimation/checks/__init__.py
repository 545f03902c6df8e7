"""Checks for what the plausible robots cannot stand for.

Nonlinearity, heavy tails and uneven noise are no business of theirs: verification reproduces those. A check fails only
for a departure that chance does not explain and that is large enough to matter.
"""

from dataclasses import dataclass

FALSE_ALARM = 0.002
"""The chance that one test takes a linear plant with white Gaussian noise for something else."""
OUTLIER_CHECK = "wild samples"
"""The name of the check of outliers. The docs of release 0.1.0 gave it, so programs may look for it in
``Estimate.checks`` or in the output of ``inspect --json``."""


@dataclass(frozen=True, eq=False)
class Check:
    """The result of one check.

    Attributes:
        name: What was checked. Programs may rely on it, so it never changes.
        passed: Whether the data can support a certificate in this respect.
        finding: What was measured.
        remedy: What to do if it failed.
        could_run: Whether the data were enough to tell. If not, it passes, and the certificate says so.
    """

    name: str
    passed: bool
    finding: str
    remedy: str = ""
    could_run: bool = True

    @property
    def title(self) -> str:
        """The name to print for people."""
        return "outliers" if self.name == OUTLIER_CHECK else self.name

    @property
    def result(self) -> str:
        """The word for people: passed, failed or skipped."""
        if not self.could_run:
            return "skipped"
        return "passed" if self.passed else "failed"

    def __str__(self) -> str:
        return self.finding if self.passed else f"{self.finding} {self.remedy}"
