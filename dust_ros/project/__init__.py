"""The project file as typed, validated settings."""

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
