"""IMU samples in, steps out."""

import math
from collections import Counter

import numpy as np

from coop_loc.errors import InputError, Notify, ignore
from coop_loc.foot.clock import Line, fit_line
from coop_loc.foot.doubts import NEVER_RESTS, Doubts
from coop_loc.foot.gyro_unit import GYRO_UNITS, GyroUnitWatch
from coop_loc.foot.opening import Opening, examine
from coop_loc.foot.pipeline import Pipeline
from coop_loc.foot.rows import TIME
from coop_loc.foot.segmentation import RawStep
from coop_loc.foot.steps import StepModel
from coop_loc.records import Array, Step, StepFlag
from coop_loc.settings.foot import FootSettings, ImuSettings

BATCH_S = 0.015
"""Single samples are gathered for this long, as a call costs more than a sample does."""
BLOCK = 4096
"""Large blocks are cut to a size that stays in the processor's cache."""
NO_TURNING = "the foot strides but hardly turns, in rad/s or deg/s; check the gyro and gyro_unit"


class FootTracker:
    """Step-wise ZUPT-aided inertial navigation of one foot.

    The steps do not depend on how the samples are split into blocks. Their x axis is some
    horizontal direction fixed to the foot. A stream that cannot be used raises InputError.
    """

    def __init__(
        self,
        agent: str,
        point: str,
        imu: ImuSettings,
        settings: FootSettings,
        notify: Notify = ignore,
    ) -> None:
        self._ids = agent, point
        self._imu, self._settings, self._notify = imu, settings, notify
        self._held: list[Array] = []
        self._samples = self._due = self._seq = 0
        self._opening: Opening | None = None
        self._pipeline: Pipeline | None = None
        self._watch: GyroUnitWatch | None = None
        self._stamp_s = -math.inf
        self._doubts = Doubts(notify)

    @property
    def rate_hz(self) -> float:
        """0 until the first samples have shown it."""
        return 1 / self._pipeline.clock.period_s if self._pipeline else 0.0

    @property
    def counts(self) -> Counter[str]:
        """Samples taken in; those skipped, in all and by cause; gaps; clipped readings."""
        faults = self._pipeline.counts() if self._pipeline else {}
        return +Counter({"samples": self._samples, **faults})

    def add(self, samples: Array) -> list[Step]:
        """Take rows of t, ax, ay, az, gx, gy, gz in the source's units. t may be NaN."""
        rows = np.array(samples, dtype=float, order="C", ndmin=2)
        if not rows.size:
            return []
        if rows.shape[1:] != (7,):
            raise InputError(f"IMU samples are rows of 7 values, not of shape {rows.shape}")
        self._held.append(rows)
        self._samples += len(rows)
        return self._advance(last=False) if self._samples >= self._due else []

    def finish(self) -> list[Step]:
        """The steps up to the last sample. More samples may follow."""
        steps = self._advance(last=True)
        if not self._seq:
            raise InputError(NEVER_RESTS)
        return steps

    def _advance(self, last: bool) -> list[Step]:
        held, self._held = self._held or [np.empty((0, 7))], []
        samples = held[0] if len(held) == 1 else np.concatenate(held)
        if not (opening := self._opening or self._open(samples, last)):
            self._held, self._due = [samples], self._samples + 1 + len(samples) // 50
            return []
        self._due = self._samples + max(1, round(BATCH_S / opening.line.period_s))
        if not opening.stamped:
            index = np.arange(self._samples - len(samples), self._samples)
            samples[:, TIME] = opening.line.start_s + index * opening.line.period_s
        steps: list[Step] = []
        if self._watch:
            steps, samples = self._watch_gyro(self._watch, opening, samples)
        return steps + self._navigate(samples, last)

    def _open(self, samples: Array, last: bool) -> Opening | None:
        opening = self._opening = examine(samples, self._imu, last, self._notify)
        if opening:
            self._watch = GyroUnitWatch(opening.line.period_s, opening.accel_scale)
            self._start(opening.line, opening.accel_scale, GYRO_UNITS.get(self._imu.gyro_unit, 1.0))
        return opening

    def _start(self, line: Line, accel_scale: float, gyro_scale: float) -> Pipeline:
        scales = accel_scale, gyro_scale
        self._pipeline = Pipeline(line, scales, self._imu.gyro_lag, self._settings)
        self._model = StepModel(self._settings.level_floor)
        return self._pipeline

    def _watch_gyro(
        self, watch: GyroUnitWatch, opening: Opening, samples: Array
    ) -> tuple[list[Step], Array]:
        """The gyro is read as rad/s, which does no harm at rest, until it proves to be in deg/s.

        Returns the steps up to that proof, and the samples that are left.
        """
        count, unit = watch.add(samples), self._imu.gyro_unit
        self._watch = None if watch.verdict else watch
        if watch.verdict in (None, "rad/s" if unit == "auto" else unit):
            return [], samples
        if unit != "auto":
            doubt = f"gyro_unit is {unit}, but the readings look like {watch.verdict}"
            self._notify(NO_TURNING if watch.verdict == "neither" else doubt)
            return [], samples
        if watch.verdict == "neither":
            raise InputError(NO_TURNING)

        self._notify("angular rate is taken to be in deg/s; gyro_unit can say otherwise")
        passed = self._samples - len(samples) + count
        steps = self._navigate(samples[:count], last=False) if passed >= opening.samples else []
        history, line = watch.history(), opening.line
        if passed > len(history):
            stamps_s = history[: opening.samples, TIME]
            line = fit_line(stamps_s[np.isfinite(stamps_s)])
        for raw in self._start(line, opening.accel_scale, GYRO_UNITS["deg/s"]).add(history, False):
            if raw.t_s > self._stamp_s:
                duration_s = min(raw.duration_s, raw.t_s - self._stamp_s)
                steps.append(self._step(raw._replace(duration_s=duration_s)))
        return steps, samples[count:]

    def _navigate(self, samples: Array, last: bool) -> list[Step]:
        assert self._pipeline
        steps: list[Step] = []
        for start in range(0, len(samples) or 1, BLOCK):
            final = last and start + BLOCK >= len(samples)
            steps += map(self._step, self._pipeline.add(samples[start : start + BLOCK], final))
        if not self._seq and not last:
            self._doubts.await_stance(self._pipeline.segmenter.searched_s)
        return steps

    def _step(self, raw: RawStep) -> Step:
        delta, cov = self._model.apply(raw)
        flags = StepFlag(raw.flags)
        self._doubts.add(raw)
        seq, self._seq, self._stamp_s = self._seq, self._seq + 1, raw.t_s
        return Step(*self._ids, raw.t_s, delta, cov, seq, 0, flags, raw.duration_s, raw.stance_s)
