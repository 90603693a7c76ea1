"""The actions of the launch files: one process for each node that `coop-loc live` would run."""

from pathlib import Path
from typing import Any

from launch.actions import Shutdown
from launch_ros.actions import Node

from coop_loc.files.team_file import load_team
from coop_loc.nodes.graph import graph_of
from coop_loc.share import share_folder

BAD_INPUT = 2


def team_actions(team: str, only: str, bag: str, rate: str, rviz: str, params: str) -> list[Any]:
    """The values are those of team.launch.py's arguments."""
    names = only.replace(",", " ").split()
    graph = graph_of(load_team(Path(team).expanduser()), names, Path(bag) if bag else None)
    shared = ["live", str(Path(team).expanduser()), "--rate", rate, *(f"--only={n}" for n in names)]
    shared += ["--bag", bag] if bag else []
    actions = [
        Node(
            package="coop_loc",
            executable="coop-loc",
            exec_name=spec.name,
            arguments=[*shared, "--node", spec.id],
            parameters=[params] if params else [],
            output="screen",
            on_exit=_stop_on_bad_input,
            respawn=spec.kind != "player",
            respawn_delay=1.0,
        )
        for spec in graph.nodes
    ]
    if rviz.lower() in ("true", "1"):
        view = share_folder() / "config" / "coop_loc.rviz"
        rviz_node = Node(
            package="rviz2",
            executable="rviz2",
            arguments=["-d", str(view), "-f", graph.team.live.map_frame],
            parameters=[{"use_sim_time": bool(bag)}],
            remappings=[("/tf", "tf")],
        )
        actions.append(rviz_node)
    return actions


def _stop_on_bad_input(event: Any, _: Any) -> list[Any]:
    return [Shutdown(reason="bad input")] if event.returncode == BAD_INPUT else []
