"""ROS 1 and ROS 2 bags, without ROS."""

from coop_loc.files.bags.bag import Bag, Topic

__all__ = ["Bag", "Topic"]
