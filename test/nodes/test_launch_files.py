"""Both launch files under upstream's `ros2 launch`, wherever it and this package are installed."""

import os
import shutil
import signal

import numpy as np
import pytest
from live_checks import TEAM, is_at, types

from coop_loc import offline
from coop_loc.files.scenarios import write_scenario
from coop_loc.sim.marches import march


@pytest.fixture(scope="module")
def ros2(ros):
    pytest.importorskip("launch_ros")
    from ament_index_python import get_packages_with_prefixes

    if not (shutil.which("ros2") and "coop_loc" in get_packages_with_prefixes()):
        pytest.skip("needs ros2launch, and a sourced workspace that holds coop_loc")
    return "ros2", "launch", "coop_loc"


def interrupt(rig, process):
    """As Ctrl-C does it. Returns how many processes ended cleanly."""
    os.killpg(process.pid, signal.SIGINT)
    assert rig.end(process, None) == 0
    assert "has died" not in rig.log(process)
    return rig.log(process).count("finished cleanly")


def test_team_launch_replays_a_bag_through_one_process_for_each_node(ros2, rig_for):
    scenario = march(agents=2, steps=20)
    end = offline.run(scenario.team, scenario.readings).bodies["agent1"].xyzyaw[-1]
    with rig_for(scenario.team) as rig:
        write_scenario(scenario.team, scenario.readings, scenario.truth, rig.folder, bag=True)
        poses = rig.listen("/agent1/pose", types().Pose)
        arguments = f"team:={rig.folder}/team-bag.yaml", f"bag:={rig.folder}/bag", "rate:=5"
        launch = rig.spawn(*ros2, "team.launch.py", *arguments)
        rig.wait(lambda: rig.value(TEAM, "steps fused") == 80 and is_at(poses, end, 0.01))
        assert interrupt(rig, launch) == 4


def test_team_launch_starts_only_what_is_named(ros2, rig_for):
    from benchmarks.live_rig import on_topics

    with rig_for(on_topics(march(agents=2, steps=2).team)) as rig:
        (rig.folder / "params.yaml").write_text("/**: {ros__parameters: {base_frame: chest}}")
        odom = rig.listen("/agent1/odom", types().Odometry)
        arguments = f"team:={rig.team_file}", "only:=agent1", f"params:={rig.folder}/params.yaml"
        launch = rig.spawn(*ros2, "team.launch.py", *arguments)
        rig.wait(lambda: odom)
        assert odom[0].child_frame_id == "chest"
        assert interrupt(rig, launch) == 1


def test_demo_launch_tracks_the_simulated_team(ros2, rig_for):
    with rig_for(march(agents=1, steps=2).team) as rig:
        poses = rig.listen("/carol/pose", types().Pose)
        launch = rig.spawn(*ros2, "demo.launch.py", "rviz:=false", "rate:=3")
        rig.wait(lambda: is_at(poses, np.array([5, 0, 0]), 1.5))
        assert interrupt(rig, launch) == 11
