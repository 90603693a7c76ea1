"""Messages to and from bytes. The layouts are Jazzy's, and older ones are brought to them."""

import struct
from functools import cache
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from coop_loc import messages
from coop_loc.share import share_folder

_LITTLE_ENDIAN = b"\x00\x01"
_STAMP_AND_FRAME_LENGTH = struct.Struct("<4xiII")
_IMU_BODY = struct.Struct("<104x4d64x4d64x")  # each vector, and its covariance's first element
_NO_VARIANCE = bytes(4)


@cache
def typestore() -> Typestore:
    store = get_typestore(Stores.ROS2_JAZZY)
    for name in (messages.STEP, messages.RANGE):
        path = share_folder() / "msg" / f"{name.rpartition('/')[2]}.msg"
        store.register(get_types_from_msg(path.read_text(encoding="utf-8"), name))
    return store


def decode(cdr: bytes, type_name: str) -> Any:
    return typestore().deserialize_cdr(cdr, type_name)


def encode(message: Any) -> bytes:
    return bytes(typestore().serialize_cdr(message, message.__msgtype__))


def blank(type_name: str) -> Any:
    """A message of zeros and empty lists, for the `fill_*` functions."""
    store = typestore()
    fields = store.fielddefs[type_name][1]
    return store.types[type_name](*(_zero(description) for _, description in fields))


def _zero(description: Any) -> Any:
    node, detail = description
    if node == Nodetype.NAME:
        return blank(detail)
    if node == Nodetype.BASE:
        return "" if detail[0] == "string" else 0
    return np.zeros(detail[1]) if node == Nodetype.ARRAY else []


def from_ros1(raw: bytes, type_name: str) -> bytes:
    if type_name == messages.PAIR_RANGE:
        raw += _NO_VARIANCE
    return bytes(typestore().ros1_to_cdr(raw, type_name))


def with_variance(cdr: bytes) -> bytes:
    """A sensor_msgs/Range, given the last field that it lacked until Iron."""
    frame_length = int.from_bytes(cdr[12:16], "little" if cdr[:2] == _LITTLE_ENDIAN else "big")
    floats_start = 16 + (frame_length + 1 + 3) // 4 * 4
    return cdr + _NO_VARIANCE if len(cdr) == floats_start + 16 else cdr


def imu_sample(cdr: bytes) -> tuple[float, ...]:
    """The stamp, ax, ay, az, gx, gy, gz; many times quicker than by a whole message."""
    if cdr[:2] == _LITTLE_ENDIAN:
        sec, nanosec, frame_length = _STAMP_AND_FRAME_LENGTH.unpack_from(cdr)
        body = 4 + (12 + frame_length + 7) // 8 * 8
        gx, gy, gz, gyro_mark, ax, ay, az, accel_mark = _IMU_BODY.unpack_from(cdr, body)
        if gyro_mark != -1 and accel_mark != -1:
            return sec + nanosec * 1e-9, ax, ay, az, gx, gy, gz
    message = decode(cdr, messages.IMU)
    return messages.stamp_of(message), *messages.imu_values(message)
