"""Checks that the samples that were set aside are rare."""

from dust_ros.estimation.checks import Check
from dust_ros.estimation.outliers import RARE, Screening
from dust_ros.project import Project


def check_outliers(screening: Screening, project: Project) -> Check:
    """Spikes far outside a signal's range are no part of the plausible robots, so there may be only a few."""
    wild = screening.outliers
    if not wild:
        return Check("wild samples", True, "No wild samples were set aside.")
    total = sum(len(episode) for episode in screening.episodes)
    names = ", ".join(project.states[index].name for index in sorted({sample.state for sample in wild}))
    finding = f"{len(wild)} of {total} samples ({len(wild) / total:.2%}) were set aside as wild, in {names}."
    if len(screening.glitches):
        finding += f" {len(screening.glitches)} of them are sensor glitches, which the certificate allows for."
    if uncovered := len(wild) - len(screening.glitches):
        finding += f" The certificate does not cover {uncovered} of them: lone glitches, spikes or resets."
    return Check(
        "wild samples",
        screening.spikes <= max(1, RARE * total),
        finding,
        "That is more than rare, and a law would act on such readings. Look for a faulty sensor, or for collisions "
        "and end stops, and record again.",
    )
