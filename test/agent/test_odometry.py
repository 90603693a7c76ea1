import math
from functools import reduce

import numpy as np
import pytest

from coop_loc.agent.odometry import POSITION_M2_PER_M, OdometrySteps
from coop_loc.geometry import between, compose
from coop_loc.records import Odometry, StepFlag


def arc(seconds, rate_hz=20, speed_m_s=1.0, turn_rad_s=0.4):
    poses = [np.array([5.0, -3.0, 0.0, 2.0])]
    for _ in range(seconds * rate_hz):
        poses.append(compose(poses[-1], np.array([speed_m_s, 0, 0, turn_rad_s]) / rate_hz))
    return [(k / rate_hz, pose) for k, pose in enumerate(poses)]


def cut(timed, twist_variances=None):
    notices = []
    cutter = OdometrySteps(notices.append)
    steps = [s for t, p in timed for s in cutter.add(Odometry("r", "base", t, p, twist_variances))]
    return steps + cutter.finish(), notices, cutter.skipped


def end(steps):
    return reduce(compose, [step.delta for step in steps], np.zeros(4))


def test_steps_add_up_to_the_odometry_and_cover_all_its_time():
    timed = arc(7)
    steps, notices, _ = cut(timed)
    assert end(steps) == pytest.approx(between(timed[0][1], timed[-1][1]))
    assert sum(step.duration_s for step in steps) == pytest.approx(7) and not notices
    assert [step.seq for step in steps] == list(range(29))


@pytest.mark.parametrize("rate_hz", [10, 100])
def test_the_default_noise_grows_with_distance_whatever_the_rate(rate_hz):
    steps, _, _ = cut(arc(5, rate_hz, turn_rad_s=0))
    assert sum(step.cov[0, 0] for step in steps) == pytest.approx(5 * POSITION_M2_PER_M)


def test_the_drivers_variances_are_used_but_for_axes_that_it_does_not_measure():
    steps, _, _ = cut(arc(5, turn_rad_s=0), np.array([0.04, 0.0, 1e6, 0.01]))
    total = sum(step.cov for step in steps)
    assert [total[0, 0], total[3, 3]] == pytest.approx([0.04 * 5 / 20, 0.01 * 5 / 20])
    assert total[2, 2] < 0.01


def test_a_standing_robot_steps_once_a_second_with_no_doubt():
    steps, _, _ = cut(arc(5, speed_m_s=0, turn_rad_s=0), np.ones(4))
    assert [step.t_s for step in steps] == pytest.approx(range(6))
    assert not any(step.cov.any() for step in steps)


@pytest.mark.parametrize(("pause_s", "clock_s"), [(0.0, 0.0), (20.0, 0.0), (0.0, -100.0)])
def test_a_reset_is_not_motion(pause_s, clock_s):
    timed = arc(6)
    after = [(t + pause_s + clock_s, between(timed[61][1], pose)) for t, pose in timed[61:]]
    steps, notices, _ = cut(timed[:61] + after)
    assert end(steps) == pytest.approx(between(timed[0][1], timed[-1][1]), abs=0.12)
    assert len(notices) == sum(step.flags == StepFlag.RESTARTED for step in steps) == 1


def test_repeats_and_nans_are_skipped():
    timed = arc(2)
    steps, _, skipped = cut([*timed[:9], timed[8], (0.42, np.full(4, math.nan)), *timed[9:]])
    assert skipped == 2 and end(steps) == pytest.approx(end(cut(timed)[0]))
