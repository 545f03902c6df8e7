"""Checks that the samples that were set aside are rare."""

from dust_ros.estimation.checks import OUTLIER_CHECK, Check
from dust_ros.estimation.outliers import RARE_SHARE, Screening
from dust_ros.project import Project


def check_outliers(screening: Screening, project: Project) -> Check:
    """Spikes far outside a signal's range are no part of the plausible robots, so there may be only a few."""
    count = len(screening.outliers)
    if not count:
        return Check(OUTLIER_CHECK, True, "No samples were set aside as outliers.")
    total = sum(len(episode) for episode in screening.episodes)
    states = sorted({outlier.state for outlier in screening.outliers})
    names = ", ".join(project.states[index].name for index in states)
    finding = f"{count} of {total} samples ({count / total:.2%}) were set aside as outliers, in {names}."
    glitches = len(screening.glitches)
    if glitches:
        finding += f" {glitches} of them are sensor glitches, which the certificate allows for."
    if count > glitches:
        finding += f" The certificate does not cover {count - glitches} of them: lone glitches, spikes or resets."
    return Check(
        OUTLIER_CHECK,
        passed=screening.spikes <= max(1, RARE_SHARE * total),
        finding=finding,
        remedy="That is more than rare, and a law would act on such readings. Look for a faulty sensor, or for "
        "collisions and end stops, and record again.",
    )
