"""Whether a policy may be exported, and what its header may say of its certificate."""

from collections.abc import Sequence
from dataclasses import dataclass

from dust_ros.live.start_checks import (
    require_runnable,
    require_safe_command,
    require_same_set_points,
    require_uncontradicted,
    why_certificate_does_not_apply,
)
from dust_ros.policy import Policy
from dust_ros.policy.track_record import TrackRecord
from dust_ros.project import Project
from dust_ros.project.command_messages import position_warnings


@dataclass(frozen=True)
class ExportVerdict:
    """What holds of a policy under a project.

    Attributes:
        certified: Whether its certificate holds under this project, and its runs have not contradicted it.
        sections: Titled lists for the header. The first says what is guaranteed, or why nothing is.
        warnings: What the user should hear before the C drives a robot.
    """

    certified: bool
    sections: list[tuple[str, Sequence[str]]]
    warnings: list[str]


def export_verdict(project: Project, policy: Policy, record: TrackRecord | None = None) -> ExportVerdict:
    """Judge a policy by the rules by which the controller starts one.

    Args:
        project: The project whose limits and guards the C will have.
        policy: The policy.
        record: The controller's track record of it, if there is one.

    Returns:
        The verdict, for the header and for the user.

    Raises:
        InputError: If the controller would refuse to run it.
    """
    require_safe_command(project)
    require_runnable(project, policy)
    require_same_set_points(project, policy)
    if record:
        require_uncontradicted(project, record)

    certificate = policy.certificate
    contradiction = record.contradiction if record else None
    objections = [reason for reason in (why_certificate_does_not_apply(project, policy), contradiction) if reason]
    project_warnings = position_warnings(project)
    if objections:
        reasons = objections if certificate.certified else certificate.reasons
        sections: list[tuple[str, Sequence[str]]] = [(f"Not certified (method: {certificate.method})", reasons)]
        warnings = [" ".join(["The policy is not certified.", *reasons]), *project_warnings]
    else:
        sections = policy.verdict()
        warnings = project_warnings

    header_warnings = [*certificate.warnings, *project_warnings]
    if header_warnings:
        sections.append(("Warnings", header_warnings))
    return ExportVerdict(certified=not objections, sections=sections, warnings=warnings)
