"""What the user is told about steps that may be wrong."""

import numpy as np
import pytest
from foot_walks import recording, stamped, standing, track

from coop_loc import offline
from coop_loc.records import ImuBlock
from coop_loc.settings.team import Team
from coop_loc.sim.gait import Go, Stand

TEAM = Team.model_validate({"agents": {"a": {"points": {"foot": {"imu": "walk.csv"}}}}})


def notices_of(samples):
    return offline.run(TEAM, [ImuBlock("a", "foot", samples)]).notices


def test_a_walk_that_is_cut_off_in_mid_stride_raises_no_doubt():
    for count in 3000, 3070, 3140:
        assert notices_of(recording().samples[:count]) == []


def test_a_run_names_the_faults_that_it_survived():
    samples = recording().samples.copy()
    samples[:, 4:] = samples[:, 4:].clip(-3, 3)
    samples[1500, 1] = np.nan
    missing, clipped, skipped = notices_of(samples)
    assert missing.startswith("a.foot: 1 of ") and "missing samples" in missing
    assert "clipped gyro" in clipped
    assert skipped == "IMU skipped as not finite (1)"


def test_a_pendulum_is_not_taken_for_a_foot():
    samples, length_m, swing_rad_s = standing(30), 0.5, 2 * np.pi
    angle_rad = 0.4 * np.sin(swing_rad_s * samples[:, 0])
    rate_rad_s = 0.4 * swing_rad_s * np.cos(swing_rad_s * samples[:, 0])
    samples[:, 1] += length_m * swing_rad_s**2 * angle_rad - 9.81 * np.sin(angle_rad)
    samples[:, 3] += length_m * rate_rad_s**2 + 9.81 * (np.cos(angle_rad) - 1)
    samples[:, 5] += rate_rad_s
    assert any("never rests" in notice for notice in track(samples).notices)


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_wrong_rate_is_suspected(factor):
    samples = recording().samples
    notices = notices_of(stamped(samples, samples[:, 0] / factor))
    assert any("check the rate" in notice for notice in notices)


def test_strides_that_no_person_makes_are_named():
    (notice,) = track(recording((Stand(2), Go(10, 0, 10), Stand(1))).samples).notices
    assert "steeper than a person's" in notice
