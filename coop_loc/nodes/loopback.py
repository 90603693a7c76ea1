"""Keep ROS 2's traffic on this machine. Imports no ROS."""

import os

from coop_loc.share import share_folder


def loopback_environment() -> dict[str, str]:
    """The variables to set before ROS starts."""
    if "fastrtps" not in (os.environ.get("RMW_IMPLEMENTATION") or "fastrtps"):
        return {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_LOCALHOST_ONLY": "1"}
    # With any other discovery range, ROS adds transports of its own that bind every address.
    profile = str(share_folder() / "config" / "loopback.xml")
    return {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
        "ROS_STATIC_PEERS": "",
        "ROS_DISCOVERY_SERVER": "",
        "FASTRTPS_DEFAULT_PROFILES_FILE": profile,
        "FASTDDS_DEFAULT_PROFILES_FILE": profile,
    }
