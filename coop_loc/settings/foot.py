"""Settings of the foot-mounted inertial navigation."""

from typing import Literal

from coop_loc.settings.base import Settings, setting


class ImuSettings(Settings):
    """One IMU's own properties, given beside its source."""

    rate: float | None = setting(
        None, "Sample rate, for a source without usable stamps.", "Hz", gt=0, le=20000
    )
    accel_unit: Literal["auto", "m/s^2", "g"] = setting("auto", "Unit of acceleration.")
    gyro_unit: Literal["auto", "rad/s", "deg/s"] = setting("auto", "Unit of angular rate.")
    gyro_lag: float = setting(
        0.0, "How much later the gyro reports than the accelerometer.", "s", ge=-0.05, le=0.05
    )


class FootSettings(Settings):
    """`foot`: how every foot of the team is tracked."""

    level_floor: bool = setting(True, "Hold the height over steps that look level.")
