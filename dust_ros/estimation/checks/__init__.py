"""Checks of the assumptions behind the certificate.

Each judges by effect size. A departure that chance could explain is passed over, a mild one widens the
uncertainty set, and only a gross one withholds the certificate.
"""

from dataclasses import dataclass

from dust_ros.estimation.uncertainty import Allowance

FALSE_ALARM = 0.002
"""The chance that one check takes a linear plant with white Gaussian noise for something else."""


@dataclass(frozen=True, eq=False)
class Check:
    name: str
    passed: bool
    finding: str  # what was measured
    remedy: str = ""  # what to do if it failed
    allowance: Allowance = Allowance()

    def __str__(self) -> str:
        return self.finding if self.passed else f"{self.finding} {self.remedy}"
