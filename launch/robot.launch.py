"""The logger, designer and controller, for a real robot. Nothing moves until a start service is called."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue


def generate_launch_description() -> LaunchDescription:
    kinds = {"project": str, "storage": str, "use_sim_time": bool}
    parameters = {name: ParameterValue(LaunchConfiguration(name), value_type=kind) for name, kind in kinds.items()}
    namespace = LaunchConfiguration("namespace")
    return LaunchDescription(
        [
            DeclareLaunchArgument("project", description="The project file."),
            DeclareLaunchArgument("namespace", default_value="", description="The namespace of the nodes."),
            DeclareLaunchArgument("storage", default_value=["~/.ros/dust/", namespace], description="For the data."),
            DeclareLaunchArgument("use_sim_time", default_value="false", description="Follow /clock."),
            *(
                Node(
                    package="dust_ros",
                    executable=name,
                    namespace=namespace,
                    parameters=[parameters],
                    output="screen",
                )
                for name in ("dust_logger", "dust_designer", "dust_controller")
            ),
        ]
    )
