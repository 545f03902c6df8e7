"""The ``excitation`` and ``control`` sections: how the nodes drive the robot."""

from dataclasses import dataclass

from dust_ros.arrays import Array
from dust_ros.project.schema import flag, key, number, per_signal, positive


@dataclass(frozen=True, eq=False)
class ExcitationSettings:
    duration: float = key(positive, "Seconds that an experiment lasts.", 60.0)
    amplitude: Array | None = key(per_signal("inputs", number(0)), "Per input, around `center`.", None)
    center: Array | None = key(per_signal("inputs"), "Per input. Default: `safe`.", None)


@dataclass(frozen=True)
class ControlSettings:
    state_timeout: float | None = key(
        positive, "Seconds after which a state is stale. Default: three periods.", None
    )
    allow_uncertified: bool = key(flag, "Run a `certified` design that failed its checks.", False)
