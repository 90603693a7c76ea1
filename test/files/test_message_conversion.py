"""Records survive their messages, and the bag library's bytes are those of real ROS 2."""

import dataclasses
import json
import math
from pathlib import Path

import numpy as np
import pytest

from coop_loc import messages
from coop_loc.feeds import Feed
from coop_loc.files.bags import codec
from coop_loc.files.bags.writing import reading_entries
from coop_loc.records import Fix, ImuBlock, Odometry, Pose, Pressure, Range, Step, StepFlag
from coop_loc.settings.sources import RangeSource

ROOT = np.random.default_rng(0).normal(size=(4, 4))
COV = ROOT @ ROOT.T
T_S = 1_700_000_000.25
READINGS = {
    "imu": ImuBlock("a", "p", np.array([[T_S, 1, 2, 3, 4, 5, 6]])),
    "steps": Step("a", "p", T_S, ROOT[0], COV, 3, 2**63, StepFlag.GAP, 0.5, 0.25, 1.5),
    "ranges": Range(T_S, "a", "b", 3.5, 0.01),
    "odometry": Odometry("a", "p", T_S, np.array([1, 2, 3, -3.0]), np.array([1, 2, 0, 4.0])),
    "fix": Fix("a", T_S, ROOT[1, :3], COV[:3, :3]),
    "pressure": Pressure("a", T_S, 1e5),
}


def written(kind):
    ((_, _, message),) = reading_entries("/topic", [READINGS[kind]])
    return message.__msgtype__, codec.encode(message)


def assert_reads_back(message, kind):
    feed = Feed(kind, "/topic", RangeSource(source="/topic"), "a", "p")
    found, expected = messages.to_reading(message, feed, 0.0), READINGS[kind]
    for field in dataclasses.fields(expected):
        value = getattr(expected, field.name)
        value = pytest.approx(value, rel=0, abs=1e-12) if isinstance(value, np.ndarray) else value
        assert getattr(found, field.name) == value


@pytest.mark.parametrize("kind", READINGS)
def test_reading_survives_a_bag(kind):
    type_name, cdr = written(kind)
    assert_reads_back(codec.decode(cdr, type_name), kind)


@pytest.mark.parametrize("kind", READINGS)
def test_ros_reads_what_a_bag_holds(ros, kind):
    from rclpy.serialization import deserialize_message

    type_name, cdr = written(kind)
    package, _, name = type_name.split("/")
    message_class = getattr(__import__(f"{package}.msg").msg, name)
    assert_reads_back(deserialize_message(cdr, message_class), kind)


@pytest.mark.parametrize("type_name", [messages.STEP, messages.RANGE])
def test_bags_carry_the_type_hash_of_ros(ros, type_name):
    from coop_loc import msg

    relative = Path("share", f"{type_name}.json")
    found = [path / relative for path in Path(msg.__file__).parents if (path / relative).exists()]
    if not found:
        pytest.skip("Humble has no type hashes")
    hashes = {
        h["type_name"]: h["hash_string"] for h in json.loads(found[0].read_text())["type_hashes"]
    }
    assert codec.typestore().hash_rihs01(type_name) == hashes[type_name]


@pytest.mark.parametrize("little_endian", [True, False])
def test_imu_bytes_in_either_order(little_endian):
    sample = READINGS["imu"].samples[0]
    for length in range(9):
        message = messages.fill_imu(codec.blank(messages.IMU), sample, "f" * length)
        cdr = codec.typestore().serialize_cdr(message, messages.IMU, little_endian=little_endian)
        assert messages.imu_sample(bytes(cdr)) == tuple(sample)


def test_yaw_is_in_the_last_row_of_a_pose_covariance():
    pose = Pose("a", "", T_S, np.array([1, 2, 3, math.pi / 2]), COV)
    message = messages.fill_pose(codec.blank(messages.POSE), pose, "map")
    np.testing.assert_array_equal(message.pose.covariance.reshape(6, 6)[5, [0, 1, 2, 5]], COV[3])
    assert message.pose.pose.orientation.z == pytest.approx(math.sqrt(0.5))


@pytest.mark.parametrize(("t_s", "parts"), [(0.9999999999, (1, 0)), (-0.25, (-1, 750_000_000))])
def test_stamps_keep_nanoseconds_in_range(t_s, parts):
    stamp = messages.fill_stamp(codec.blank("builtin_interfaces/msg/Time"), t_s)
    assert (stamp.sec, stamp.nanosec) == parts
