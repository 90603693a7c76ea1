"""IMU samples in, steps out."""

from collections import Counter

import numpy as np

from coop_loc.compiled import compiled
from coop_loc.errors import InputError, Notify, ignore
from coop_loc.foot.clock import SampleClock
from coop_loc.records import Array, Step
from coop_loc.settings.foot import FootSettings, ImuSettings

GRAVITY = 9.80665


class FootTracker:
    """Step-wise ZUPT-aided inertial navigation of one foot."""

    def __init__(
        self,
        agent: str,
        point: str,
        imu: ImuSettings,
        settings: FootSettings,
        notify: Notify = ignore,
    ) -> None:
        self.agent, self.point, self._imu = agent, point, imu
        self.counts: Counter[str] = Counter()
        self._held = np.empty((0, 7))
        self._clock: SampleClock | None = None
        self._scale = np.ones(7)
        self._state = np.zeros(20)
        self._cov = np.diag([0, 0, 0, 1e-4, 1e-4, 1e-4, 1e-3, 1e-3, 0])
        self._attitude = np.eye(3)
        self._level = np.eye(3)
        self._seq = 0

    @property
    def rate_hz(self) -> float:
        return 1 / self._clock.period_s if self._clock else 0.0

    def add(self, samples: Array) -> list[Step]:
        rows = np.array(samples, dtype=float).reshape(-1, 7)
        if self._imu.rate and np.isnan(rows[:, 0]).all():
            rows[:, 0] = (self.counts["samples"] + np.arange(len(rows))) / self._imu.rate
        self.counts["samples"] += len(rows)
        rows = rows[np.isfinite(rows).all(axis=1)]
        if self._clock is None:
            self._held = rows = np.concatenate([self._held, rows])
            if len(rows) < 200:
                return []
            self._start(rows[:200])
        return self._navigate(rows * self._scale, False)

    def finish(self) -> list[Step]:
        if self._clock is None:
            raise InputError("too few IMU samples")
        steps = self._navigate(np.empty((0, 7)), True)
        return [*steps, self._reset()] if self._state[6] > self._state[7] else steps

    def _start(self, rows: Array) -> None:
        self._clock = SampleClock(rows[:, 0])
        force = np.median(rows[:20, 1:4], axis=0)
        self._scale[1:4] = GRAVITY / np.linalg.norm(force)
        self._scale[4:] = np.pi / 180 if self._imu.gyro_unit == "deg/s" else 1
        up = force / np.linalg.norm(force)
        left = np.cross(up, np.eye(3)[np.abs(up).argmin()])
        left /= np.linalg.norm(left)
        self._level = np.array([np.cross(left, up), left, up])
        self._attitude = self._level.copy()
        self._state[6:10] = rows[0, 0]

    def _navigate(self, rows: Array, last: bool) -> list[Step]:
        assert self._clock
        rows, steps = self._clock.add(rows, last), []
        while (done := _run(self._state, self._attitude, self._cov, rows)) < len(rows):
            steps.append(self._reset())
            rows = rows[done:]
        return steps

    def _reset(self) -> Step:
        state, turn = self._state, self._attitude @ self._level.T
        yaw = np.arctan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])
        kept = [0, 1, 2, 8]
        cov = self._cov[np.ix_(kept, kept)] + np.diag([1e-4, 1e-4, 1e-4, 3e-5]) * (
            1e-3 + np.linalg.norm(state[:3])
        )
        step = Step(
            self.agent,
            self.point,
            float(state[6]),
            np.append(state[:3], yaw),
            cov,
            self._seq,
            duration_s=float(state[6] - state[7]),
            stance_s=float(max(state[8] - max(state[9], state[7]), 0)),
        )
        back = np.array([[np.cos(yaw), np.sin(yaw), 0], [-np.sin(yaw), np.cos(yaw), 0], [0, 0, 1]])
        self._attitude = back @ self._attitude
        self._cov[kept] = self._cov[:, kept] = 0
        state[:3], state[3:6], state[7] = 0, back @ state[3:6], state[6]
        self._seq += 1
        return step


@compiled
def _run(state: Array, attitude: Array, cov: Array, rows: Array) -> int:
    """state: position, velocity, and the times of now, the reset, the last ZUPT and the landing."""
    for i in range(len(rows)):
        t, dt = rows[i, 0], rows[i, 7]
        force, rate = rows[i, 1:4].copy(), rows[i, 4:7].copy()
        unrest = np.sum(rate**2) + (np.sqrt(np.sum(force**2)) - GRAVITY) ** 2 / 4
        still = unrest < 0.5
        stood_s = state[8] - max(state[9], state[7])
        if state[6] == state[8] and (stood_s > 1 or (unrest >= 0.5 and stood_s > 0.06)):  # noqa: SIM102
            if state[6] - state[7] > 0.4:
                return i
        half = _turn(rate * dt / 2)
        attitude[:] = attitude @ half
        force = attitude @ force
        attitude[:] = attitude @ half
        state[3:6] += force * dt
        state[5] -= GRAVITY * dt
        state[:3] += state[3:6] * dt
        carry = np.eye(9)
        carry[:3, 3:6] = np.eye(3) * dt
        carry[3:6, 6:] = -_cross(force) * dt
        cov[:] = carry @ cov @ carry.T
        for k in range(3):
            cov[3 + k, 3 + k] += 1e-3 * dt
            cov[6 + k, 6 + k] += 1e-6 * dt
        if still:
            if t - state[8] > 0.1:
                state[9] = t
            state[8] = t
            error = np.zeros(9)
            for k in range(3, 6):
                gain = cov[k] / (cov[k, k] + 1e-4 + 0.02 * unrest)
                error -= gain * (state[k] + error[k])
                cov -= np.outer(gain, cov[k])
            state[:6] += error[:6]
            attitude[:] = _turn(error[6:]) @ attitude
        state[6] = t
    return len(rows)


@compiled
def _cross(v: Array) -> Array:
    return np.array([[0, -v[2], v[1]], [v[2], 0, -v[0]], [-v[1], v[0], 0]])


@compiled
def _turn(v: Array) -> Array:
    angle, cross = np.sqrt(np.sum(v**2)) + 1e-12, _cross(v)
    return (
        np.eye(3) + np.sin(angle) / angle * cross + (1 - np.cos(angle)) / angle**2 * cross @ cross
    )
