import math
import shutil

import numpy as np
import pytest
from bag_samples import START_S, write

from coop_loc import messages
from coop_loc.errors import InputError
from coop_loc.files.bags import Bag, codec
from coop_loc.files.inputs import read_inputs
from coop_loc.records import Fix, ImuBlock, Odometry, Pressure, Range
from coop_loc.settings.team import Team

ODOMETRY = {"base": {"odometry": "/rover/odom"}}
PAIR = {"source": "/uwb/1/2", "from": "rover", "to": "door"}


def team_of(points=ODOMETRY, ranges=None, top=None, **agent):
    values = {"agents": {"rover": {"points": points, **agent}}, "anchors": {"door": [0, 0, 0]}}
    return Team.model_validate(
        values | ({"ranging": {"sources": ranges}} if ranges else {}) | (top or {})
    )


def read(team, bag, kind, notices=None):
    readings = read_inputs(team, bag, (notices if notices is not None else []).append)
    return [reading for reading in readings if isinstance(reading, kind)]


def driving(seconds=range(1, 4), topic="/rover/odom", **more):
    fields = {"pose__pose__orientation__z": 1, "pose__pose__orientation__w": 1} | more
    return [(t, topic, messages.ODOMETRY, {"pose__pose__position__x": t} | fields) for t in seconds]


def mixed(seconds):
    for t in seconds:
        frame = {"header__frame_id": "f" * t}  # each length pads differently
        imu = {"linear_acceleration__z": 9.0 + t, "angular_velocity__x": -t}
        yield t, "/foot/imu", messages.IMU, frame | imu
        yield t, "/uwb/1/2", messages.PAIR_RANGE, frame | {"range": t + 0.5}


def assert_mixed(bag):
    team = team_of({"foot": {"imu": "foot/imu"}}, [PAIR])
    (block,) = read(team, bag, ImuBlock)
    expected = [[START_S + t - 0.25, 0, 0, 9 + t, -t, 0, 0] for t in range(12)]
    np.testing.assert_array_equal(block.samples, expected)
    assert read(team, bag, Range) == [
        Range(START_S + t - 0.25, "rover", "door", t + 0.5) for t in range(12)
    ]


@pytest.mark.parametrize(
    ("distro", "storage", "compression"),
    [
        ("jazzy", "MCAP", None),
        ("jazzy", "MCAP", "STORAGE"),
        ("kilted", "MCAP", "FILE"),
        ("humble", "SQLITE3", None),
        ("humble", "SQLITE3", "MESSAGE"),
        ("humble", "SQLITE3", "FILE"),
        ("noetic", None, None),
        ("noetic", None, "BZ2"),
        ("noetic", None, "LZ4"),
    ],
)
def test_formats(tmp_path, distro, storage, compression):
    path = tmp_path / ("walk.bag" if distro == "noetic" else "walk")
    assert_mixed(write(path, mixed(range(12)), distro, storage, compression))


@pytest.mark.parametrize("distro", ["jazzy", "noetic"])
def test_split_bag_without_metadata(tmp_path, distro):
    (folder := tmp_path / "split").mkdir()
    for part in range(12):
        path = write(
            tmp_path / f"walk_{part}{'.bag' * (distro == 'noetic')}", mixed([part]), distro
        )
        shutil.copy(next(path.glob("*.mcap")) if path.is_dir() else path, folder)
    assert_mixed(folder)


def test_split_bag_with_metadata(tmp_path):
    first, second = (write(tmp_path / f"w_{i}", mixed(range(6 * i, 6 * i + 6))) for i in (0, 1))
    shutil.copy(second / "w_1.mcap", first)
    metadata = first / "metadata.yaml"
    metadata.write_text(metadata.read_text().replace("- w_0.mcap", "- w_0.mcap\n  - w_1.mcap"))
    assert_mixed(first)
    assert_mixed(metadata)


def test_humble_ranges_are_replayed_in_todays_layout(tmp_path):
    with Bag(write(tmp_path / "bag", mixed(range(5)), "humble")) as bag:
        replayed = [
            codec.decode(cdr, messages.PAIR_RANGE) for *_, cdr in bag.cdr_messages(["uwb/1/2"])
        ]
    assert [(m.range, m.variance) for m in replayed] == [(t + 0.5, 0) for t in range(5)]


def test_receive_time_and_clock_offset(tmp_path):
    bag = write(tmp_path / "bag", driving([1]))
    for options, t_s in [({}, 0.75), ({"stamp": "receive"}, 1), ({"clock_offset": -2}, -1.25)]:
        (found,) = read(team_of({"base": ODOMETRY["base"] | options}), bag, Odometry)
        assert found.t_s - START_S == pytest.approx(t_s, abs=1e-6)
        np.testing.assert_allclose(found.xyzyaw, [1, 0, 0, math.pi / 2])
        assert found.twist_variances is None


def test_pair_ranges_without_a_reading(tmp_path):
    limits = {"min_range": 0.5, "max_range": 9.0}
    given = [{"range": math.inf}, {"range": math.nan}, limits | {"range": 10.0}]
    given.append(limits | {"range": 3.0, "variance": 0.25})
    entries = [(2, "/uwb/1/2", messages.PAIR_RANGE, fields) for fields in given]
    bag = write(tmp_path / "bag", driving() + entries)
    (found,) = read(team_of(ranges=[PAIR]), bag, Range, notices := [])
    assert (found.range_m, found.variance_m2) == (3, 0.25)
    assert notices == ["/uwb/1/2: 3 of 4 hold no reading"]
    with pytest.raises(InputError, match="from: NAME, to: NAME"):
        read(team_of(ranges=["/uwb/1/2"]), bag, Range)


def test_satellite_fixes(tmp_path):
    north = {
        "latitude": 0.001,
        "longitude": 10.0,
        "position_covariance": np.diag([1.0, 4, 9]).ravel(),
    }
    given = [north | {"status__status": -1}, north | {"altitude": math.nan}]
    given.append(north | {"altitude": 7.0, "position_covariance_type": 2})
    bag = write(tmp_path / "bag", driving() + [(2, "/fix", messages.NAV_SAT_FIX, f) for f in given])
    datum = {"latitude": 0, "longitude": 10, "altitude": 2, "yaw": math.pi / 2}
    flat, full = read(team_of(top={"datum": datum}, fix="/fix"), bag, Fix)
    np.testing.assert_allclose(flat.position_m, [110.574, 0, math.nan], atol=0.002)
    np.testing.assert_allclose(full.position_m, [110.574, 0, 5], atol=0.002)
    assert not flat.cov.any()
    np.testing.assert_allclose(full.cov, np.diag([4, 1, 9]), atol=1e-12)
    with pytest.raises(InputError, match=r"/fix, message 2.*datum"):
        read(team_of(fix="/fix"), bag, Fix)


def test_pose_fixes_and_pressure(tmp_path):
    pose = {
        "pose__pose__position__y": 4.0,
        "pose__covariance": np.diag([1.0, 2, 0, 0, 0, 3]).ravel(),
    }
    entries = [(2, "/amcl_pose", messages.POSE, pose)]
    entries += [(2, name, messages.PRESSURE, {"fluid_pressure": 1e5}) for name in ("/own", "/base")]
    bag = write(tmp_path / "bag", driving() + entries)
    team = team_of(top={"pressure_reference": "/base"}, fix="/amcl_pose", pressure="/own")
    (fix,) = read(team, bag, Fix)
    np.testing.assert_array_equal(fix.position_m, [0, 4, math.nan])
    np.testing.assert_array_equal(fix.cov, np.diag([1, 2, 0]))
    assert {(p.agent, p.pressure_pa) for p in read(team, bag, Pressure)} == {
        ("rover", 1e5),
        ("", 1e5),
    }


def test_team_in_a_namespace(tmp_path):
    bag = write(tmp_path / "bag", driving(topic="/cell/rover/odom"))
    assert len(read(team_of(), bag, Odometry, notices := [])) == 3
    assert notices == ["bag: reading /cell/rover/odom for /rover/odom"]


ZERO_STAMP = {"header__stamp__sec": 0, "header__stamp__nanosec": 0}


@pytest.mark.parametrize(
    ("entries", "team", "message"),
    [
        (driving(topic="/rover/odometry"), team_of(), "no topic.*did you mean /rover/odometry"),
        ([(1, "/chatter", "std_msgs/msg/String", {})], team_of(), r"has /chatter \(std_msgs"),
        (driving(), team_of(ranges=["/ranges"]), "no topic /ranges"),
        (driving(), team_of({"foot": {"imu": "/rover/odom"}}), "holds nav_msgs.*needs sensor_msgs"),
        (driving(**ZERO_STAMP), team_of(), "every stamp is zero; set stamp: receive"),
        (
            [(1, "/imu", messages.IMU, {"angular_velocity_covariance": -np.ones(9)})],
            team_of({"foot": {"imu": "/imu"}}),
            "angular_velocity as absent",
        ),
        (
            [
                *driving(),
                (2, "/uwb/1/2", messages.PAIR_RANGE, {"header__stamp__sec": START_S - 48 * 86400}),
            ],
            team_of(ranges=[PAIR]),
            "/uwb/1/2: its clock is 48.0 days behind.*clock_offset: 4147200.*stamp: receive",
        ),
    ],
)
def test_fault_is_named(tmp_path, entries, team, message):
    with pytest.raises(InputError, match=message):
        read(team, write(tmp_path / "bag", entries), Range)


@pytest.mark.parametrize(
    ("distro", "storage"), [("jazzy", "MCAP"), ("jazzy", "SQLITE3"), ("noetic", None)]
)
def test_bag_cut_short(tmp_path, distro, storage):
    bag = write(tmp_path / ("cut" if storage else "cut.bag"), driving(range(200)), distro, storage)
    file = next(bag.glob("cut.*")) if storage else bag
    file.write_bytes(file.read_bytes()[:20_000])
    with pytest.raises(InputError, match=r"cannot be read.*may mend it"):
        read(team_of(), bag, Odometry)
