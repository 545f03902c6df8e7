"""The logger, the designer and the controller, for a robot that is already running."""

from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument("project", description="The project file."),
        DeclareLaunchArgument("storage", default_value="dust", description="For recordings and policies."),
        DeclareLaunchArgument("namespace", default_value="", description="Of the nodes and relative topics."),
        DeclareLaunchArgument("use_sim_time", default_value="false", description="Follow /clock."),
    ]
    parameters = {
        name: ParameterValue(LaunchConfiguration(name), value_type=kind)
        for name, kind in (("project", str), ("storage", str), ("use_sim_time", bool))
    }
    nodes = [
        Node(
            package="dust_ros",
            executable=name,
            namespace=LaunchConfiguration("namespace"),
            parameters=[parameters],
            output="screen",
        )
        for name in ("dust_logger", "dust_designer", "dust_controller")
    ]
    return LaunchDescription([*arguments, *nodes])
