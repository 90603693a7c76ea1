"""Cooperative localization of people and robots from foot IMUs, odometry and radio ranges."""

from pkgutil import extend_path

# The generated coop_loc.msg may be installed apart from these sources.
__path__ = extend_path(__path__, __name__)
