"""Names, units and times in an IMU table's header."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from table_samples import DEG, HEADER, SAMPLES, TIMES, VALUES, G, body, read, read_imu, with_times

from coop_loc.errors import InputError

EPOCH_S = 1_710_504_000  # 2024-03-15 12:00 UTC


def names(accel, gyro, axes="xyz"):
    return ",".join(["time", *(name.format(axis) for name in (accel, gyro) for axis in axes)])


@pytest.mark.parametrize(
    "header",
    [
        names("acc_{}", "gyr_{}"),
        names("Acc{}", "Gyro{}", "XYZ"),
        names("ACC{}", "GYR{}", "XYZ"),
        names("{}acc", "{}gyro"),
        names("{} Acceleration", "{} Angular Rate", "XYZ"),
        names("Ac{}", "Gy{}", "XYZ"),
        names("a{}", "w{}"),
        names("f_{}", "omega_{}"),
        names("a_RS_S_{} [m s^-2]", "w_RS_S_{} [rad s^-1]"),
        names("Accelerometer {} (m/s²)", "Gyroscope {} (rad/s)", "XYZ"),
        names("Accel ({})", "Gyro ({})", "XYZ"),
        names("unit A:scaledAccel{}", "unit A:scaledGyro{}", "XYZ"),
        names("linear_acceleration.{}", "angular_velocity.{}"),
        "Time,Accelerometer,,,Gyroscope,,\n,X,Y,Z,X,Y,Z",
    ],
)
def test_usual_spellings(tmp_path, header):
    np.testing.assert_allclose(read_imu(tmp_path, f"{header}\n{body()}"), SAMPLES, atol=1e-9)


@pytest.mark.parametrize(
    ("header", "accel", "gyro", "separator"),
    [
        (names("a{} (g)", "g{} (deg/s)"), G, DEG, ","),
        (names("a{}[mg]", "g{}[°/s]"), G / 1000, DEG, ","),
        (names("acc_{}_g", "gyro_{}_dps"), G, DEG, ","),
        (names("acc_{}_m_s2", "gyro_{}_mdps"), 1, DEG / 1000, ","),
        (f"{HEADER}\ns,g,g,g,deg/s,deg/s,deg/s", G, DEG, ","),
        (f"{HEADER}\n[s],[g],,,[dps],,", G, DEG, ","),
        (f"s,g,g,g,deg/s,deg/s,deg/s\n{HEADER}", G, DEG, ","),
        ("Time,Accel (g),,,Gyro (deg/s),,\n,X,Y,Z,X,Y,Z", G, DEG, ","),
        (
            names("Acc {} (g)", "Gyro {} (deg/s)").replace(",", " ").replace("time", "t (s)"),
            G,
            DEG,
            " ",
        ),
        (
            names("a_{} [g]:", "ar_{} [rad/s]:").replace(",", " ").replace("time", "My ts[s]:"),
            G,
            1,
            " ",
        ),
    ],
)
def test_units_in_the_header(tmp_path, header, accel, gyro, separator):
    rows = SAMPLES / [1, *[accel] * 3, *[gyro] * 3]
    (block,) = read(tmp_path, f"{header}\n{body(rows, separator)}")
    np.testing.assert_allclose(block.samples, SAMPLES, atol=1e-7)
    assert block.stated_units == {"accel_unit": "m/s^2", "gyro_unit": "rad/s"}


def test_a_set_unit_is_left_to_the_tracker(tmp_path):
    content = f"{names('a{} (mg)', 'g{}')}\n{body()}"
    (block,) = read(tmp_path, content, accel_unit="g", notices=(notices := []))
    np.testing.assert_allclose(block.samples, SAMPLES)
    assert block.stated_units == {}
    assert "overruling" in notices[0]


def test_order_and_extra_columns(tmp_path):
    header = "mag_x,gz,gy,gx,label,FreeAcc_X,FreeAcc_Y,FreeAcc_Z,az,ay,ax,gyro_bias_x,dt,t"
    rows = [[1, *row[6:3:-1], "walk", 1, 2, 3, *row[3:0:-1], 0, 0.005, row[0]] for row in SAMPLES]
    np.testing.assert_allclose(read_imu(tmp_path, f"{header}\n{body(rows)}"), SAMPLES, atol=1e-9)


def test_very_wide_table(tmp_path):
    names = "".join(f",/some/other/topic/with/many/fields/value{i}" for i in range(4000))
    rows = body(SAMPLES[:3]).replace("\n", ",0" * 4000 + "\n")
    np.testing.assert_allclose(read_imu(tmp_path, f"{HEADER}{names}\n{rows}"), SAMPLES[:3])


def test_rostopic_echo(tmp_path):
    header = ["%time", "field.header.seq", "field.header.stamp", "field.header.frame_id"]
    for field, axes in (
        ("orientation", "xyzw"),
        ("angular_velocity", "xyz"),
        ("linear_acceleration", "xyz"),
    ):
        header += [f"field.{field}.{axis}" for axis in axes]
        header += [f"field.{field}_covariance{i}" for i in range(9)]
    stamps = [EPOCH_S * 10**9 + i * 5_000_000 for i in range(60)]
    rows = [
        [str(ns + 10**9), "7", str(ns), "imu", *[0] * 13, *row[3:], *[0] * 9, *row[:3], *[0] * 9]
        for ns, row in zip(stamps, VALUES, strict=True)
    ]
    content = f"{','.join(header)}\n{body(rows)}"
    expected = np.column_stack([EPOCH_S + TIMES, VALUES])
    np.testing.assert_allclose(read_imu(tmp_path, content), expected, rtol=0, atol=1e-6)
    assert read_imu(tmp_path, content, stamp="receive")[0, 0] == pytest.approx(
        EPOCH_S + 1, abs=1e-6
    )


@pytest.mark.parametrize("stamp", [["stamp"], ["stamp/sec", "stamp/nanosec"]])
def test_plotjuggler_with_two_topics(tmp_path, stamp):
    fields = [f"header/{name}" for name in stamp]
    fields += [f"{name}/{a}" for name in ("linear_acceleration", "angular_velocity") for a in "xyz"]
    header = ["__time", *(f"/{side}/imu/{field}" for side in ("left", "right") for field in fields)]
    rows = []
    for t, values in zip(TIMES, VALUES, strict=True):
        when = [EPOCH_S + t] if len(stamp) == 1 else [EPOCH_S, t * 1e9]
        rows.append([EPOCH_S + t + 0.5, *when, *-values, *[""] * len(fields)])
        rows.append([EPOCH_S + t + 0.501, *[""] * len(fields), *when, *values])
    content = f"{','.join(header)}\n{body(rows)}"
    for point, sign in (("left", -1), ("right", 1)):
        expected = np.column_stack([EPOCH_S + TIMES, sign * VALUES])
        np.testing.assert_allclose(read_imu(tmp_path, content, point=point), expected, 0, 1e-6)


TWO_SENSORS = f"sensor{',one' * 6}{',two' * 6}\naxis{names('acc_{}', 'gyr_{}')[4:] * 2}\n" + body(
    np.column_stack([np.arange(60), -VALUES, VALUES])
)


def test_two_sensors_need_a_choice(tmp_path):
    with pytest.raises(InputError, match=r"'one acc_x'.* or 'two acc_x'.*sensor: WORD"):
        read(tmp_path, TWO_SENSORS, rate=200)
    for options in ({"columns": {"sensor": "two"}}, {"point": "two"}):
        np.testing.assert_allclose(read_imu(tmp_path, TWO_SENSORS, rate=200, **options), SAMPLES)


def test_row_numbers_are_no_time(tmp_path):
    with pytest.raises(InputError, match=r"no column of times.*--rate"):
        read(tmp_path, TWO_SENSORS, point="two")


def test_columns_by_name_and_number(tmp_path):
    roles = HEADER.split(",")
    by_number = {role: number for number, role in enumerate(roles, 1)}
    np.testing.assert_allclose(read_imu(tmp_path, body(), columns=by_number), SAMPLES)
    content = f"Uhr,K1 [g],K2 [g],K3 [g],gx,gy,gz\n{body(SAMPLES / [1, G, G, G, 1, 1, 1])}"
    by_name = {"t": "uhr", "ax": "K1", "ay": "K2 [g]", "az": "4"}
    np.testing.assert_allclose(read_imu(tmp_path, content, columns=by_name), SAMPLES, atol=1e-7)


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("t,ax,ay,az,gx,gy,other", {}, "line 1: no column for gz.*columns: {gz: NAME}"),
        (names("a{} (LSB)", "g{}"), {}, "no unit of acceleration.*accel_unit"),
        (HEADER, {"columns": {"axx": "ax"}}, "did you mean ax"),
        (HEADER, {"columns": {"ax": "acc"}}, "there is none"),
        (HEADER, {"columns": {"ax": "ay", "ay": 3}}, "both ax and ay"),
    ],
)
def test_header_fault_is_named(tmp_path, header, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, f"{header}\n{body()}", **options)


def dates(form, start=datetime(2024, 3, 15, 12)):
    return [(start + timedelta(seconds=t)).strftime(form) for t in TIMES]


@pytest.mark.parametrize(
    ("name", "cells", "start_s", "options"),
    [
        ("t", TIMES * 1e3 + 5000, 5, {}),
        ("Timestamp", TIMES * 1e6 + 2e9, 2000, {}),
        ("t", TIMES * 1e9, 0, {}),
        ("time", (TIMES + EPOCH_S) * 1e3, EPOCH_S, {}),
        ("#timestamp [ns]", (TIMES + EPOCH_S) * 1e9, EPOCH_S, {}),
        ("TimeUS", TIMES * 1e6, 0, {}),
        ("Zeit in ms", TIMES * 1e3, 0, {}),
        ("millis", TIMES * 1e3, 0, {}),
        ("time (µs)", TIMES * 1e6, 0, {}),
        ("t [s]", TIMES * 1e3, 0, {"time_unit": "ms"}),
        ("", TIMES, 0, {}),
        ("t", TIMES, 7.5, {"clock_offset": 7.5}),
        ("counter", np.arange(60), 0, {"rate": 200}),
        ("time", dates("%Y-%m-%dT%H:%M:%S.%fZ"), EPOCH_S, {}),
        ("time", dates("%Y-%m-%d %H:%M:%S.%f+02:00"), EPOCH_S - 7200, {}),
        ("Date", dates("%d.%m.%Y %H:%M:%S.%f"), EPOCH_S, {}),
        ("DateTime", dates("%m/%d/%Y %I:%M:%S.%f %p"), EPOCH_S, {}),
        ("time", dates("%d-%b-%Y %H:%M:%S.%f"), EPOCH_S, {}),
        ("date,time", dates("%Y/%m/%d,%H:%M:%S.%f"), EPOCH_S, {}),
        ("time", dates("%H:%M:%S.%f", datetime(2024, 3, 15, 23, 59, 59, 900000)), 86399.9, {}),
        ("time", dates("%Y%m%d_%H%M%S.%f"), EPOCH_S, {"time_format": "%Y%m%d_%H%M%S.%f"}),
    ],
)
def test_times(tmp_path, name, cells, start_s, options):
    samples = read_imu(tmp_path, f"{name}{HEADER[1:]}\n{body(with_times(cells))}", **options)
    np.testing.assert_allclose(samples[:, 0], start_s + TIMES, rtol=0, atol=1e-6)
    np.testing.assert_allclose(samples[:, 1:], VALUES)


def test_dates_between_spaces(tmp_path):
    rows = body(with_times(dates("%Y-%m-%d %H:%M:%S.%f")), " ")
    samples = read_imu(tmp_path, f"{HEADER.replace(',', ' ')}\n{rows}")
    np.testing.assert_allclose(samples[:, 0], EPOCH_S + TIMES, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (np.arange(60), "rises by 1 a row.*time_unit"),
        (np.arange(60) * 100, "rises by 100 a row.*time_unit"),
        (dates("%d/%m/%Y %H:%M:%S.%f", datetime(2024, 3, 4)), "day and month.*time_format"),
        (dates("%Y-%m-%d %H:%M"), "to the second.*time_format"),
    ],
)
def test_ambiguous_times_are_refused(tmp_path, cells, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content := f"{HEADER}\n{body(with_times(cells))}")
    np.testing.assert_allclose(read_imu(tmp_path, content, rate=200), SAMPLES)


def test_several_clocks(tmp_path):
    def table(second):
        return f"host time,device time{HEADER[1:]}\n{body(np.column_stack([second, SAMPLES]))}"

    np.testing.assert_allclose(read_imu(tmp_path, table(TIMES + 0.001))[:, 0], TIMES + 0.001)
    with pytest.raises(InputError, match=r"t could be 'host time'.*'device time'"):
        read(tmp_path, table(TIMES + 1000))
    np.testing.assert_allclose(read_imu(tmp_path, table(TIMES + 1000), rate=200), SAMPLES)
