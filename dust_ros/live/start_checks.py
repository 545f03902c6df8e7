"""What must hold of a project and a policy before a node starts with them, or before they are exported."""

from dust_ros.errors import InputError
from dust_ros.policy import Policy
from dust_ros.policy.track_record import TrackRecord
from dust_ros.project import Project


def require_safe_command(project: Project) -> None:
    """Refuse a project whose safe command could not be sent.

    Args:
        project: Its inputs. Those that are positions have no fixed safe value, and are not checked.

    Raises:
        InputError: If the safe value of an input is outside its limits.
    """
    for signal in project.inputs:
        if not signal.position_of and not signal.limits[0] <= signal.safe <= signal.limits[1]:
            raise InputError(f"The safe command of {signal.name}, {signal.safe:g}, is outside its limits. Set safe.")


def require_runnable(project: Project, policy: Policy) -> None:
    """Refuse a policy for another robot, and one whose design tried to certify it and failed.

    Args:
        project: The signals, the period and ``control.allow_uncertified``.
        policy: The policy to run.

    Raises:
        InputError: If it must not run.
    """
    policy.require_fit(project)
    certificate = policy.certificate
    if certificate.method == "certified" and not (certificate.certified or project.control.allow_uncertified):
        raise InputError(
            f"The policy is not certified: {' '.join(certificate.reasons)} To run it, set control.allow_uncertified."
        )


def require_uncontradicted(project: Project, record: TrackRecord) -> None:
    """Refuse a policy whose runs contradict its certificate, unless the project allows uncertified ones.

    Args:
        project: Gives ``control.allow_uncertified``.
        record: The policy's runs.

    Raises:
        InputError: If it must not run.
    """
    if record.contradiction and not project.control.allow_uncertified:
        raise InputError(
            f"The policy is no longer certified. {record.contradiction} To run it, set control.allow_uncertified."
        )


def require_same_set_points(project: Project, policy: Policy) -> None:
    """Refuse a policy that was verified for another ``tracking`` section than the project's.

    Args:
        project: The project as it is now. One without ``tracking`` accepts any policy.
        policy: The policy to run.

    Raises:
        InputError: If the policy does not track, or has other set points, ranges or rates.
    """
    if project.tracking and not policy.tracking:
        raise InputError("The project asks for tracking, but the policy was made without it. Design it again.")
    designed = policy.designed_project()
    if project.tracking and policy.tracking:
        designed_states = [policy.states[index] for index in policy.tracking.set_points.states]
        has_other_states = designed_states != [entry.state for entry in project.set_points]
        pairs = zip(designed.set_points if designed else (), project.set_points, strict=False)
        has_other_bounds = any(then.range != now.range or then.max_rate != now.max_rate for then, now in pairs)
        if has_other_states or has_other_bounds:
            raise InputError("The policy was made for other set points, ranges or rates. Design it again.")


def why_certificate_does_not_apply(project: Project, policy: Policy) -> str | None:
    """Tell why a policy's certificate does not hold under a project, which may have changed since the design.

    Args:
        project: The project as it is now.
        policy: The policy to run.

    Returns:
        A sentence for the user, or None if the certificate holds.
    """
    if not policy.certificate.certified:
        return "It is not certified."
    designed = policy.designed_project()
    if designed is None:
        return None
    for then, now in zip(designed.signals, project.signals, strict=False):
        if now.limits[0] > then.limits[0] or now.limits[1] < then.limits[1]:
            return f"It is not certified for this project: the limits of {now.name} are tighter than in its design."
        if now.max_rate < then.max_rate:
            return f"It is not certified for this project: the max_rate of {now.name} is lower than in its design."
        if then.field not in (None, now.field):
            return f"It is not certified for this project: {now.name} was the field {then.field} in its design."
    return None


def has_same_wiring(project: Project, other: Project) -> bool:
    """Whether a node that has made its timer, subscriptions and publishers for one project can run the other."""
    return _wiring(project) == _wiring(other)


def _wiring(project: Project) -> list[object]:
    signals = [(signal.name, signal.topic, signal.type, signal.field) for signal in project.signals]
    constants = [signal.constants for signal in project.inputs]
    return [project.period, signals, constants]
