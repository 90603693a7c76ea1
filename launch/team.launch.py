"""A team's nodes, one process each."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction

from coop_loc.nodes.launching import team_actions
from launch import LaunchDescription

ARGUMENTS = {
    "team": (None, "The team file."),
    "only": ("", "The agents, or fusion, to run here, with commas between; all if empty."),
    "bag": ("", "A bag to replay, with /clock."),
    "rate": ("1", "How many times faster than real time to play a bag or files."),
    "rviz": ("false", "Start RViz 2."),
    "params": ("", "A ROS parameter file."),
}


def nodes(context):
    return team_actions(**{name: context.launch_configurations[name] for name in ARGUMENTS})


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])
