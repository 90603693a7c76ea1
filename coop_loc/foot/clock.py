"""The times at which samples were taken, from stamps that tell when they arrived.

An IMU samples evenly, so its true times lie on a line, which is fitted as the stamps come in.
A late stamp means lost samples only if the stamps after it stay late: delayed ones catch up.
"""

from typing import Any

import numpy as np

from coop_loc.compiled import compiled
from coop_loc.records import Array

MEMORY_S = 30.0
"""Of the line's fit."""
JITTER_MEMORY_S = 1.0
CATCH_UP_S = 0.08
"""How long stamps must stay off the line, on a stream without jitter, to be believed."""
LONGEST_WAIT_S = 1.5
JUMP_BACK_S = 0.5

STATE = np.dtype(
    [
        ("period_s", "f8"),
        ("jitter_s", "f8"),
        ("line_s", "f8"),  # the line at the previous sample
        ("last_s", "f8"),  # the time given to it
        ("shift_s", "f8"),  # added to stamps, to undo the backward jumps of their clock
        ("fitted", "f8"),  # how many samples the line rests on
        ("gaps", "i8"),
        ("jumps", "i8"),
    ]
)


class SampleClock:
    """Turns rows of (stamp, 6 readings) into rows of (time, 6 readings, interval, time missed)."""

    def __init__(self, first_stamps_s: Array) -> None:
        period_s, jitter_s, start_s = fit_line(first_stamps_s)
        before_s = start_s - period_s
        fitted = len(first_stamps_s)
        self._state = np.array([(period_s, jitter_s, before_s, -np.inf, 0, fitted, 0, 0)], STATE)
        self._waiting = np.empty((0, 7))

    @property
    def period_s(self) -> float:
        return float(self._state["period_s"][0])

    @property
    def gaps(self) -> int:
        return int(self._state["gaps"][0])

    @property
    def jumps(self) -> int:
        return int(self._state["jumps"][0])

    def add(self, rows: Array, last: bool) -> Array:
        if len(self._waiting):
            rows = np.concatenate([self._waiting, rows])
        timed = _retime(self._state, rows, last)
        self._waiting = rows[len(timed) :]
        return timed


def fit_line(stamps_s: Array) -> tuple[float, float, float]:
    """The period, the mean jitter and the first sample's time, despite a few gaps."""
    intervals_s = np.diff(stamps_s)
    fourth_longest_s = np.sort(np.abs(intervals_s))[-min(4, len(intervals_s))]
    usual = np.abs(intervals_s) <= 2.5 * fourth_longest_s
    median_s = np.median(intervals_s)
    even = np.abs(intervals_s - median_s) < 0.25 * median_s
    first_s = float(stamps_s[np.argmax(usual)])
    bunched = np.mean(intervals_s < 0.5 * median_s) > 0.03
    if not bunched and intervals_s[even].sum() > 0.8 * intervals_s[usual].sum():
        counted = np.where(even | (intervals_s < 1.75 * median_s), intervals_s, np.nan)
        return float(np.nanmean(counted)), float(intervals_s[even].std()), first_s
    elapsed_s = np.append(0, np.cumsum(np.where(usual, intervals_s, intervals_s[usual].mean())))
    index = np.arange(len(elapsed_s))
    period_s, offset_s = np.polyfit(index, elapsed_s, 1)
    jitter_s = np.abs(elapsed_s - offset_s - period_s * index).mean()
    return float(period_s), float(jitter_s), first_s + min(float(offset_s), 0.0)


@compiled
def _retime(states: Any, rows: Array, last: bool) -> Array:
    clock = states[0]
    timed = np.empty((len(rows), 9))
    for i in range(len(rows)):
        period_s = clock["period_s"]
        expected_s = clock["line_s"] + period_s
        late_s = rows[i, 0] + clock["shift_s"] - expected_s
        tolerance_s = 0.6 * period_s + 3 * clock["jitter_s"]
        missed_s = 0.0
        if abs(late_s) > tolerance_s:
            lasting_s = _lasting_offset(clock, rows, i, late_s, last)
            if np.isnan(lasting_s):
                return timed[:i]
            if lasting_s > 0:
                missed_s = period_s * np.rint((lasting_s + 2 * clock["jitter_s"]) / period_s)
                clock["gaps"] += 1
                late_s -= missed_s
            elif lasting_s < -JUMP_BACK_S:
                clock["shift_s"] -= late_s
                clock["jumps"] += 1
                late_s = 0.0
            elif lasting_s < 0:  # the rate has risen: fit it afresh
                clock["fitted"] = min(clock["fitted"], 0.25 / period_s)
        late_s = min(max(late_s, -tolerance_s), tolerance_s)

        # The gains of a least-squares line through n points.
        n = clock["fitted"] = min(clock["fitted"] + 1, MEMORY_S / period_s)
        clock["line_s"] = expected_s + missed_s + late_s * 4 / (n + 3)
        clock["period_s"] = max(period_s + late_s * 6 / (n * (n + 1)), 0.9 * period_s)
        clock["jitter_s"] += (abs(late_s) - clock["jitter_s"]) * period_s / JITTER_MEMORY_S
        clock["last_s"] = max(clock["line_s"], clock["last_s"] + 0.1 * period_s)

        timed[i, 0] = clock["last_s"]
        for column in range(1, 7):
            timed[i, column] = rows[i, column]
        timed[i, 7] = period_s + missed_s
        timed[i, 8] = missed_s
    return timed


@compiled
def _lasting_offset(clock: Any, rows: Array, i: int, late_s: float, last: bool) -> float:
    """How far off the line the stamps stay from row i on: 0 if they return, NaN if not yet known."""
    period_s = clock["period_s"]
    side = 1.0 if late_s > 0 else -1.0
    patience_s = CATCH_UP_S + 8 * clock["jitter_s"]
    least_s, least_row = abs(late_s), i
    for j in range(i + 1, len(rows)):
        off_s = side * (late_s + rows[j, 0] - rows[i, 0] - (j - i) * period_s)
        if off_s < 0.5 * period_s:
            return 0.0
        if off_s < least_s - 0.5 * period_s:
            least_row = j  # still catching up
        least_s = min(least_s, off_s)
        if (j - least_row) * period_s >= patience_s or (j - i) * period_s >= LONGEST_WAIT_S:
            return side * least_s
    if not last:
        return np.nan
    return side * least_s if i + 1 < len(rows) else 0.0
