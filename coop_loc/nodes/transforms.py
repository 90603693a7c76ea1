"""Transforms on `tf`, with stamps that rise strictly."""

from collections.abc import Iterable

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from coop_loc import messages
from coop_loc.records import Array


class Broadcaster:
    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(TFMessage, "tf", 100)
        self._sent_s = 0.0  # which is also the time of a simulated clock that has not started

    def send(self, clock_s: float, transforms: Iterable[tuple[str, str, Array]]) -> None:
        """Each is a parent, a child, and the child's pose in the parent."""
        if clock_s in (0.0, self._sent_s):
            return
        self._sent_s = clock_s
        stamped = [messages.fill_transform(TransformStamped(), clock_s, *t) for t in transforms]
        if stamped:
            self._publisher.publish(TFMessage(transforms=stamped))
