"""Bags as each ROS distribution writes them, made with the bag library alone."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_typestore

START_S = 1_700_000_000


def message(store, type_name, **fields):
    """Zeros, but for the fields given as header__stamp__sec=1."""
    values = {}
    for name, (node, detail) in store.fielddefs[type_name][1]:
        if name in fields:
            values[name] = fields[name]
        elif node == Nodetype.NAME:
            inner = {k.split("__", 1)[1]: v for k, v in fields.items() if k.startswith(f"{name}__")}
            values[name] = message(store, detail, **inner)
        elif node == Nodetype.BASE:
            values[name] = "" if detail[0] == "string" else 0
        else:
            values[name] = np.zeros(detail[1])
    return store.types[type_name](**values)


def write(path, entries, distro="jazzy", storage="MCAP", compression=None):
    """`entries` are (seconds received, topic, type, fields); the stamp is 0.25 s earlier."""
    is_ros1 = distro == "noetic"
    store = get_typestore(Stores(f"ros{1 if is_ros1 else 2}_{distro}"))
    if is_ros1:
        writer = rosbag1.Writer(path)
        if compression:
            writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
        if compression:
            mode = rosbag2.CompressionMode[compression]
            writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for t_s, topic, type_name, fields in entries:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, type_name, typestore=store)
            received_ns = START_S * 10**9 + round(t_s * 1e9)
            sec, nanosec = divmod(received_ns - 250_000_000, 10**9)
            stamp = {"header__stamp__sec": sec, "header__stamp__nanosec": nanosec}
            content = message(store, type_name, **(stamp | fields))
            serialize = store.serialize_ros1 if is_ros1 else store.serialize_cdr
            writer.write(connections[topic], received_ns, serialize(content, type_name))
    return path
