"""Settings that only the ROS 2 nodes use."""

from coop_loc.settings.base import Settings, setting


class LiveSettings(Settings):
    """`live`: the nodes of the whole team."""

    map_frame: str = setting("map", "The frame of the fused poses.")


class AgentLiveSettings(Settings):
    """One agent's frames, given beside its points."""

    publish_tf: bool = setting(True, "Publish the transform from odom to base_link.")
