"""The three nodes with the simulated robot."""

from importlib import resources
from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

DEFAULT_STORAGE = "~/.ros/dust-simulation/{namespace}"
"""Apart from a real robot's, whose designs must not see simulated data."""


def generate_launch_description() -> LaunchDescription:
    """Describe the launch, in a group that keeps its defaults from the next include."""
    project = str(resources.files("dust_ros.demo") / "project.yaml")
    about_storage = f"The folder for recordings and policies. Empty means {DEFAULT_STORAGE}."
    actions = [
        DeclareLaunchArgument("project", default_value=project, description="The project file."),
        DeclareLaunchArgument("namespace", default_value="", description="The namespace of the nodes."),
        DeclareLaunchArgument("storage", default_value="", description=about_storage),
        Node(package="dust_ros", executable="dust_simulator", namespace=LaunchConfiguration("namespace")),
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(str(Path(__file__).with_name("robot.launch.py"))),
            launch_arguments=[("project", LaunchConfiguration("project")), ("dust_default_storage", DEFAULT_STORAGE)],
        ),
    ]
    return LaunchDescription([GroupAction(actions)])
