"""The project file as typed, validated settings.

:mod:`.yaml_file` parses the text, and :mod:`.schema` reads the result into a :class:`Project`. Each section of the file
is a dataclass that declares its own keys.
"""

from dust_ros.project.settings import Project
from dust_ros.project.signals import Input, Signal, State
from dust_ros.project.task import MovingStart, Start, Target, Task, Waypoint
from dust_ros.project.yaml_file import load_project, parse_project

__all__ = [
    "Input",
    "MovingStart",
    "Project",
    "Signal",
    "Start",
    "State",
    "Target",
    "Task",
    "Waypoint",
    "load_project",
    "parse_project",
]
