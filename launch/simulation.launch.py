"""The three nodes with the simulated robot."""

from importlib import resources
from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node


def generate_launch_description() -> LaunchDescription:
    project = str(resources.files("dust_ros.demo") / "project.yaml")
    storage = ["~/.ros/dust-simulation/", LaunchConfiguration("namespace")]
    return LaunchDescription(
        [
            DeclareLaunchArgument("project", default_value=project, description="The project file."),
            DeclareLaunchArgument("namespace", default_value="", description="The namespace of the nodes."),
            DeclareLaunchArgument("storage", default_value=storage, description="For the data."),
            Node(package="dust_ros", executable="dust_simulator", namespace=LaunchConfiguration("namespace")),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(str(Path(__file__).with_name("robot.launch.py"))),
                launch_arguments=[(name, LaunchConfiguration(name)) for name in ("project", "storage", "namespace")],
            ),
        ]
    )
