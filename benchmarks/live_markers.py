"""Draw the markers that the fusion node publishes for the demo, as RViz would be given them.

python -m benchmarks.live_markers docs/images/markers.png
"""

import signal
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from transforms3d.quaternions import quat2mat
from visualization_msgs.msg import Marker, MarkerArray

from benchmarks.live_rig import Rig, in_order, inputs_of, on_topics, time_of
from coop_loc.records import Range
from coop_loc.sim.building import building

BACKGROUND = "#202226"


def capture():
    """Late in the search, with wild ranges on one link, and bob's link lost."""
    demo = building(duration_s=78, rate_hz=100)
    wild = [Range(t_s, "alice", "carol", 60.0) for t_s in (75.5, 76.5)]
    records = in_order([*demo.readings, *wild])
    with tempfile.TemporaryDirectory() as folder, Rig(on_topics(demo.team), Path(folder)) as rig:
        rig.start("--only=alice", "--only=carol", "--only=fusion")
        bob, arrays = rig.start("--only=bob"), rig.listen("/markers", MarkerArray)
        rig.connect(inputs_of(on_topics(demo.team)))
        rig.play([record for record in records if time_of(record) < 72], rate=5)
        rig.end(bob, signal.SIGKILL)
        rig.play([record for record in records if time_of(record) >= 72], rate=1)
        rig.pause(0.3)
    return arrays[-1]


def draw(axes, marker):
    def xyz(vector):
        return np.array([vector.x, vector.y, vector.z])

    q, c, size = marker.pose.orientation, marker.color, xyz(marker.scale)
    at, turn, colour = xyz(marker.pose.position), quat2mat([q.w, *xyz(q)]), (c.r, c.g, c.b, c.a)
    points = np.array([at + turn @ xyz(point) for point in marker.points])
    if marker.type in (Marker.LINE_STRIP, Marker.LINE_LIST):
        for line in points.reshape(-1, 2, 3) if marker.type == Marker.LINE_LIST else [points]:
            axes.plot(*line.T, color=colour, linewidth=25 * size[0])
    elif marker.type == Marker.SPHERE_LIST:
        axes.scatter(*points.T, color=colour, s=(25 * size[0]) ** 2, depthshade=False)
    elif marker.type == Marker.CUBE:
        axes.scatter(*at, color=colour, s=(25 * size[0]) ** 2, marker="s")
    elif marker.type == Marker.ARROW:
        axes.quiver(*at, *turn[:, 0] * size[0], color=colour, linewidth=15 * size[1])
    elif marker.type == Marker.TEXT_VIEW_FACING:
        axes.text(*at, marker.text, color=colour, size=20 * size[2], ha="center", va="center")
    else:
        assert marker.type == Marker.SPHERE
        u, v = np.meshgrid(np.linspace(0, 2 * np.pi, 25), np.linspace(0, np.pi, 13))
        ball = np.stack([np.cos(u) * np.sin(v), np.sin(u) * np.sin(v), np.cos(v)], axis=-1)
        surface = at + (ball * size / 2) @ turn.T
        axes.plot_surface(*np.moveaxis(surface, -1, 0), color=colour, shade=False, linewidth=0)


def main(path):
    figure = Figure(figsize=(11, 4.2), facecolor=BACKGROUND)
    axes = figure.add_axes((-0.1, -0.92, 1.2, 2.8), projection="3d", facecolor=BACKGROUND)
    for marker in capture().markers:
        if marker.action == Marker.ADD:
            draw(axes, marker)
    axes.set_aspect("equal")
    axes.set_axis_off()
    axes.view_init(elev=32, azim=-105)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main(sys.argv[1])
