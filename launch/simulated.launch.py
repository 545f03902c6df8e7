"""The three nodes of dust.launch.py, whose arguments apply here too, and a simulated robot."""

from importlib import resources
from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription


def generate_launch_description():
    boat = str(resources.files("dust_ros.demo") / "project.yaml")
    return LaunchDescription(
        [
            DeclareLaunchArgument("project", default_value=boat, description="The project file."),
            DeclareLaunchArgument("namespace", default_value="dust_demo", description="Of all four nodes."),
            DeclareLaunchArgument("plant", default_value="boat", description="boat, cart_pole or arm."),
            DeclareLaunchArgument("seed", default_value="0", description="Seeds the starts and the noise."),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(str(Path(__file__).with_name("dust.launch.py"))),
                launch_arguments=[(name, LaunchConfiguration(name)) for name in ("project", "namespace")],
            ),
            Node(
                package="dust_ros",
                executable="dust_simulator",
                namespace=LaunchConfiguration("namespace"),
                parameters=[{name: LaunchConfiguration(name) for name in ("plant", "seed")}],
                output="screen",
            ),
        ]
    )
