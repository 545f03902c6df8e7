"""The logger, designer and controller, for a real robot. Nothing moves until a start service is called."""

from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction
from launch.logging import get_logger
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.utilities import prefix_namespace

DEFAULT_STORAGE = "~/.ros/dust/{namespace}"
"""The same as the nodes' own default. Two robots must not pool their data."""
OWNERS = "dust_storage_owners"
"""The name under which a launch remembers, across includes, the namespace that uses each folder."""


def own_storage(context: LaunchContext) -> str:
    """The storage argument, unless an earlier include gave that folder to another robot.

    An include's arguments stay set for the next one, which cannot tell them from its own.
    """
    settings = context.launch_configurations
    pushed_namespace = settings.get("ros_namespace")
    namespace = prefix_namespace(pushed_namespace, settings["namespace"]).strip("/")
    default = settings.get("dust_default_storage", DEFAULT_STORAGE)
    storage = settings["storage"] or default
    owners = context.get_locals_as_dict().get(OWNERS, {})
    warn = get_logger("dust_ros").warning

    def folder(pattern: str) -> Path:
        return Path(pattern.replace("{namespace}", namespace)).expanduser().resolve()

    if namespace in owners.values():
        warn(f"Two robots are launched in /{namespace}. Give each include its own namespace argument.")
    owner = owners.get(folder(storage), namespace)
    if owner != namespace:
        warn(
            f"{folder(storage)} is the storage of /{owner}, so /{namespace} uses {folder(default)}. "
            "Give each include its own storage argument, or put {namespace} in it."
        )
        storage = default
    context.extend_globals({OWNERS: {**owners, folder(storage): namespace}})
    return storage


def nodes(context: LaunchContext) -> list[Action]:
    """The three nodes, which share their parameters."""
    parameters = {
        "project": ParameterValue(LaunchConfiguration("project"), value_type=str),
        "storage": ParameterValue(own_storage(context), value_type=str),
        "use_sim_time": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool),
    }
    namespace = LaunchConfiguration("namespace")
    return [
        Node(package="dust_ros", executable=name, namespace=namespace, parameters=[parameters], output="screen")
        for name in ("dust_logger", "dust_designer", "dust_controller")
    ]


def generate_launch_description() -> LaunchDescription:
    """Describe the launch, in a group that keeps its defaults from the next include."""
    about_storage = f"The folder for recordings and policies. Empty means {DEFAULT_STORAGE}."
    actions = [
        DeclareLaunchArgument("project", description="The project file."),
        DeclareLaunchArgument("namespace", default_value="", description="The namespace of the nodes."),
        DeclareLaunchArgument("storage", default_value="", description=about_storage),
        DeclareLaunchArgument("use_sim_time", default_value="false", description="Follow /clock."),
        OpaqueFunction(function=nodes),
    ]
    return LaunchDescription([GroupAction(actions)])
