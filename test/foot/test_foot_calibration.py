"""`coop-loc calibrate`, as a user calls it."""

import numpy as np
import pytest
import yaml
from foot_walks import LOOP, recording

from coop_loc.cli.main import main
from coop_loc.sim.gait import STAIRS, Go, Stand


def calibrate(path, samples):
    np.savetxt(path, samples, "%.7g", ",", header="t,ax,ay,az,gx,gy,gz", comments="")
    return main(["calibrate", str(path)])


@pytest.mark.parametrize("lag_s", [0.004, -0.015])
def test_the_lag_is_printed_as_lines_of_a_team_file(tmp_path, capsys, lag_s):
    samples = recording(gyro_lag_s=lag_s, gain_error=0.0005).samples
    assert calibrate(tmp_path / "loop.csv", samples) == 0
    point = yaml.safe_load(capsys.readouterr().out)["agents"]["walker"]["points"]["foot"]
    assert point == {"gyro_lag": pytest.approx(lag_s, abs=0.001)}


@pytest.mark.parametrize(
    ("route", "cause"),
    [
        ((Stand(2), Go(3, 0), Stand(1)), "only 3 strides"),
        ((Stand(2), Go(20, 0), Stand(1)), "not closed"),
        ((*LOOP, Go(-4, 0, 2.4, STAIRS), Stand(1)), "not level"),
    ],
)
def test_an_unfit_walk_is_refused(tmp_path, capsys, route, cause):
    assert calibrate(tmp_path / "walk.csv", recording(route).samples) == 2
    message = capsys.readouterr().err
    assert "walk.csv" in message and cause in message
