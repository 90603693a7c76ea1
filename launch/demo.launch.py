"""Three simulated people search a building, through the real nodes, on this machine only."""

import atexit
import shutil
import tempfile
from pathlib import Path

from ament_index_python import get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, SetEnvironmentVariable

from coop_loc.files.scenarios import TEAM_FILE, write_scenario
from coop_loc.nodes.loopback import loopback_environment
from coop_loc.sim.building import building
from launch import LaunchDescription


def generate_launch_description():
    folder = Path(tempfile.mkdtemp(prefix="coop_loc_demo_"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    demo = building()
    write_scenario(demo.team, demo.readings, demo.truth, folder)
    has_rviz = str("rviz2" in get_packages_with_prefixes()).lower()
    return LaunchDescription(
        [
            DeclareLaunchArgument("rviz", default_value=has_rviz, description="Start RViz 2."),
            *(SetEnvironmentVariable(*variable) for variable in loopback_environment().items()),
            IncludeLaunchDescription(
                str(Path(__file__).with_name("team.launch.py")),
                launch_arguments=[("team", str(folder / TEAM_FILE))],
            ),
        ]
    )
