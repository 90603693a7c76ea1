"""Tables of steps, ranges, odometry, fixes and pressure."""

import math

import numpy as np
import pytest
from table_samples import read

from coop_loc.errors import InputError
from coop_loc.files.tables.writing import write_readings
from coop_loc.records import Pressure, Range, Step, StepFlag
from coop_loc.settings.fusion import Datum

STEPS = "t,dx,dy,dz,dyaw,cov_xx,cov_yy,cov_zz,cov_yawyaw"


def test_steps(tmp_path):
    first, second = read(
        tmp_path, f"{STEPS},cov_xyaw\n10,1,2,3,0.5,4,5,0,7,0.25\n20,0,0,0,0,0,0,0,0,\n", "steps"
    )
    assert (first.agent, first.point, first.t_s, second.t_s) == ("alice", "foot", 10, 20)
    assert (first.seq, second.seq) == (0, 1)
    np.testing.assert_array_equal(first.delta, [1, 2, 3, 0.5])
    np.testing.assert_array_equal(
        first.cov, [[4, 0, 0, 0.25], [0, 5, 0, 0], [0, 0, 0, 0], [0.25, 0, 0, 7]]
    )
    assert not second.cov.any()


def test_written_steps_come_back(tmp_path):
    root = np.random.default_rng(0).normal(size=(4, 4))
    step = Step("alice", "foot", 1.5, root[0], root @ root.T, 0, 0, StepFlag.GAP, 0.75, 0.25)
    write_readings(tmp_path / "steps.csv", [step])
    (back,) = read(tmp_path, (tmp_path / "steps.csv").read_text(), "steps")
    np.testing.assert_allclose(back.delta, step.delta, rtol=1e-8)
    np.testing.assert_allclose(back.cov, step.cov, rtol=1e-8)
    assert (back.flags, back.duration_s, back.stance_s) == (StepFlag.GAP, 0.75, 0.25)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2,1,,0,0,0,0,0,0", "value is missing"),
        ("#N/A,1,0,0,0,0,0,0,0", "value is missing"),
        ("0,1,0,0,0,0,0,0,0", "time goes back"),
        ("2,1,0,0,0,-1,0,0,0", "cov_xx is negative"),
    ],
)
def test_no_step_is_skipped(tmp_path, row, message):
    with pytest.raises(InputError, match=f"line 3: .*{message}"):
        read(tmp_path, f"{STEPS}\n1,1,0,0,0,0,0,0,0\n{row}\n3,1,0,0,0,0,0,0,0\n", "steps")


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("t,from,to,range\n1.5,a,007,3.25", {}),
        ("Time (ms);Tag ID;Anchor ID;Distance (cm);RSSI\n1500; a ;007;325;-80\n", {}),
        ("range_mm,dst,src,t\n3250,007,a,1.5\n", {}),
        ("t,from,to,range\ns,,,mm\n1.5,a,007,3250\n", {}),
        ("t,from,to,range\n1.5,a,007,3250\n", {"range_unit": "mm"}),
        ("t,A1,A2\n1.5,9,3.25\n2,9,\n", {"from": "a", "to": "007", "columns": {"range": "A2"}}),
        ("%time,field.min_range,field.range\n1.5,0,3.25\n", {"from": "a", "to": "007"}),
    ],
)
def test_ranges(tmp_path, content, options):
    (found,) = read(tmp_path, content, "ranges", **options)
    assert found == Range(1.5, "a", "007", pytest.approx(3.25))


def test_range_variance_follows_the_unit(tmp_path):
    (found,) = read(tmp_path, "t,from,to,range [cm],std\n1,a,b,300,10\n", "ranges")
    assert found.variance_m2 == pytest.approx(0.01)


def test_radio_that_heard_nothing_stops_no_run(tmp_path):
    notices = []
    assert read(tmp_path, "t,from,to,range\n", "ranges", notices) == []
    assert "no rows of numbers" in notices[0]


def test_incomplete_ranges_are_counted(tmp_path):
    content = "t,from,to,range\n1,a,b,3\n2,a,,3\n3,a,b,nan\n4,a,b,3\n"
    ranges = read(tmp_path, content, "ranges", notices := [])
    assert [r.t_s for r in ranges] == [1, 4]
    assert notices == ["table.csv: skipped 2 rows that lack a value, first line 3"]


@pytest.mark.parametrize(
    ("step", "distance", "setting"), [(1, 3250, "range_unit"), (100, 3, "time_unit")]
)
def test_unlikely_units_are_not_taken_for_si(tmp_path, step, distance, setting):
    content = "t,from,to,range\n" + "".join(f"{i * step},a,b,{distance}\n" for i in range(20))
    with pytest.raises(InputError, match=setting):
        read(tmp_path, content, "ranges")
    assert len(read(tmp_path, content, "ranges", range_unit="m", time_unit="s")) == 20


@pytest.mark.parametrize(
    "content",
    [
        f"t,x,y,yaw\n1,2,3,{math.pi / 2}\n",
        "time,x [mm],y [mm],z [mm],theta [deg]\n1,2000,3000,0,90\n",
        "%time,"
        + ",".join(f"field.pose.pose.position.{axis}" for axis in "xyz")
        + "".join(f",field.pose.pose.orientation.{axis}" for axis in "xyzw")
        + ",field.twist.twist.linear.x\n1,2,3,0,0,0,0.5,0.5,9\n",
    ],
)
def test_odometry(tmp_path, content):
    (found,) = read(tmp_path, content, "odometry")
    np.testing.assert_allclose(found.xyzyaw, [2, 3, 0, math.pi / 2])


def test_degrees_are_not_taken_for_radians(tmp_path):
    with pytest.raises(InputError, match=r"line 2.*degrees"):
        read(tmp_path, "t,x,y,yaw\n1,0,0,90\n2,0,1,91\n", "odometry")
    unwrapped = "".join(f"{i},0,0,{i / 2}\n" for i in range(40))
    assert len(read(tmp_path, f"t,x,y,yaw\n{unwrapped}", "odometry")) == 40


def test_a_turn_in_degrees_is_not_taken_for_radians(tmp_path):
    with pytest.raises(InputError, match=r"line 2.*dyaw \[deg\]"):
        read(tmp_path, f"{STEPS}\n1,1,0,0,9,0,0,0,0\n", "steps")


def test_thousands_of_millimetres_are_not_taken_for_decimals(tmp_path):
    rows = "".join(f'{i},a,b,"5,{100 + i}"\n' for i in range(20))
    with pytest.raises(InputError, match="thousands separators"):
        read(tmp_path, f"t,from,to,range [mm]\n{rows}", "ranges")
    assert read(tmp_path, f"t,from,to,range\n{rows}", "ranges")[0].range_m == 5.1


def test_fixes_in_map(tmp_path):
    (found,) = read(tmp_path, "t,x,y,std\n1,500000.25,5300000.5,2\n", "fix")
    np.testing.assert_array_equal(found.position_m, [500000.25, 5300000.5, np.nan])
    np.testing.assert_array_equal(found.cov, 4 * np.eye(3))


def test_geodetic_fixes(tmp_path):
    content = "t,lat,lon,alt,status\n1,0,0,0,0\n2,0.001,10,5,0\n3,1,10,5,-1\n"
    (found,) = read(tmp_path, content, "fix", datum=Datum(latitude=0, longitude=10))
    np.testing.assert_allclose(found.position_m, [0, 110.574, 5], atol=0.002)
    with pytest.raises(InputError, match=r"table.csv.*datum: {latitude: 0.001"):
        read(tmp_path, content, "fix")


@pytest.mark.parametrize(
    "content",
    [
        "t,pressure\n1,101325\n",
        "t,pressure\n1,1013.25\n",
        "t;Pressure (kPa)\n1,0;101,325\n",
        "t;pressure\n1;101 325,0\n",
        "t;pressure\n1;101.325,0\n",
    ],
)
def test_pressure(tmp_path, content):
    assert read(tmp_path, content, "pressure") == [Pressure("alice", 1, pytest.approx(101325))]
