from dataclasses import replace
from functools import reduce

import numpy as np
import pytest

from coop_loc.agent.alignment import MAX_HOLD_S, Alignment
from coop_loc.geometry import compose, rotation
from coop_loc.records import Step, StepFlag, fusion_order


def steps(moves, mounting_rad, source_id=0):
    """From (forward, turn) pairs, as an IMU turned by `mounting_rad` reports them."""
    turn = rotation(mounting_rad)
    return [
        Step("a", "f", 1.1 * k, turn @ [m, 0, 0, dyaw], 1e-4 * np.eye(4), source_id=source_id)
        for k, (m, dyaw) in enumerate(moves, 1)
    ]


def align(given):
    alignment = Alignment()
    return [out for step in given for out in alignment.add(step)] + alignment.finish()


def end(aligned):
    return reduce(compose, [step.delta for step in aligned], np.zeros(4))


@pytest.mark.parametrize("mounting_rad", [0.0, 2.0, -3.0])
@pytest.mark.parametrize("stride_m", [1.3, 0.15])
def test_the_first_strides_point_along_x_after_any_turn_on_the_spot(mounting_rad, stride_m):
    moves = [(0, 0), (0, 1.5), *[(stride_m, 0)] * 20]
    assert end(align(steps(moves, mounting_rad))) == pytest.approx(
        [20 * stride_m, 0, 0, 0], abs=1e-9
    )


def test_standing_passes_at_once_and_held_strides_keep_their_order():
    alignment, given = Alignment(), steps([(0, 0), (0.9, 0), (0.9, 0), (0.9, 0), (0.9, 0)], 1.0)
    released = [alignment.add(step) for step in given]
    assert [len(batch) for batch in released] == [1, 0, 0, 4, 1]
    assert released[3][0].flags == StepFlag.ALIGNMENT
    assert {fusion_order(step)[0] for step in released[3]} == {round(given[3].t_s, 4)}


def test_nothing_is_held_for_ever():
    alignment = Alignment()
    released = [s for step in steps([(0.1, 0), *[(0, 0)] * 14], 0.0) for s in alignment.add(step)]
    assert len(released) == 15 and max(step.held_s for step in released) < MAX_HOLD_S + 1.2


def test_a_restarted_foot_is_flagged_and_finds_its_axes_anew():
    later = [replace(s, t_s=s.t_s + 9) for s in steps([(0, 0), *[(1, 0)] * 4], -2.0, source_id=5)]
    aligned = align(steps([(1, 0)] * 4, 1.0) + later)
    assert sum(bool(step.flags & StepFlag.RESTARTED) for step in aligned) == 1
    assert end(aligned) == pytest.approx([8, 0, 0, 0], abs=1e-9)
