"""Tests that start nodes skip without ROS, unless COOP_LOC_REQUIRE_ROS makes that a failure."""

import os
from importlib.util import find_spec

import pytest

from coop_loc.nodes.loopback import loopback_environment

# Before anything can start ROS, here or in a child process.
os.environ.update(loopback_environment())
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def ros():
    if missing := [name for name in ("rclpy", "coop_loc.msg") if not find_spec(name)]:
        reason = f"{missing[0]} is not installed, so the nodes cannot run"
        if os.environ.get("COOP_LOC_REQUIRE_ROS"):
            pytest.fail(reason)
        pytest.skip(reason)


@pytest.fixture(scope="module")
def rig_for(ros, tmp_path_factory):
    """Makes a rig for a team; use it in a `with` block."""
    from benchmarks.live_rig import Rig

    return lambda team: Rig(team, tmp_path_factory.mktemp("rig"))
