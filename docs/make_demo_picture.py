"""Draw images/demo.png from the demo's result: python docs/make_demo_picture.py"""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from coop_loc.cli.main import main as coop_loc
from coop_loc.sim.building import ANCHORS, SEARCHES, UPSTAIRS_M

PICTURE = Path(__file__).parent / "images" / "demo.png"
COLOURS = dict(zip(SEARCHES, ("#0072b2", "#d55e00", "#009e73"), strict=True))
INK, FAINT = "#1d2733", "#5b6776"
FLOOR_X_M, FLOOR_Y_M = (-8, 29), (-9, 9)
HEIGHT_STRETCH = 2.7
"""So that one floor does not hide the other."""


def seen(x, y, z) -> np.ndarray:
    """Rows of page coordinates, in an oblique view from above."""
    x, y, z = np.broadcast_arrays(x, y, z)
    return np.column_stack([x + 0.6 * y, 0.45 * y + HEIGHT_STRETCH * z])


def draw_floor(axes: Axes, z_m: float, name: str) -> None:
    (west, east), (south, north) = FLOOR_X_M, FLOOR_Y_M
    corners = seen([west, east, east, west], [south, south, north, north], z_m)
    axes.add_patch(Polygon(corners, facecolor="#f1f4f8", edgecolor="#c9d1db", lw=0.8, zorder=0))
    for x in range(-5, east, 5):
        axes.plot(*seen(x, FLOOR_Y_M, z_m).T, color="#e0e5ec", lw=0.6, zorder=1)
    for y in range(-5, north, 5):
        axes.plot(*seen(FLOOR_X_M, y, z_m).T, color="#e0e5ec", lw=0.6, zorder=1)
    axes.text(*corners[0] + [1.2, 0.35], name, color=FAINT, size=9)


def draw_walker(axes: Axes, folder: Path, agent: str) -> None:
    def feet(where: str) -> list[np.ndarray]:
        paths = sorted((folder / where).glob(f"{agent}.*.csv"))
        return [np.genfromtxt(path, delimiter=",", names=True) for path in paths]

    colour = COLOURS[agent]
    prints = np.concatenate(
        [
            true[true["t"].searchsorted(foot["t"] - 0.1)]
            for true, foot in zip(feet("truth"), feet("result"), strict=True)
        ]
    )
    prints.sort(order="t")
    path = seen(prints["x"], prints["y"], prints["z"])
    axes.plot(*path.T, color=colour, lw=5, alpha=0.2, solid_capstyle="round")
    for foot in feet("result"):
        axes.plot(*seen(foot["x"], foot["y"], foot["z"]).T, ".", color=colour, ms=5.5, mew=0)
    end = foot[-1]
    cov = [[end["cov_xx"], end["cov_xy"]], [end["cov_xy"], end["cov_yy"]]]
    around = np.linspace(0, 2 * np.pi, 60)
    dx, dy = np.linalg.cholesky(5.991 * np.array(cov)) @ [np.cos(around), np.sin(around)]
    ellipse = seen(end["x"] + dx, end["y"] + dy, end["z"])
    axes.add_patch(Polygon(ellipse, facecolor=to_rgba(colour, 0.25), edgecolor=colour, zorder=3))
    ((x, y),) = seen(end["x"], end["y"], end["z"])
    label = {"boxstyle": "round,pad=0.25", "facecolor": colour, "lw": 0}
    axes.plot([x, x], [y, y + 1.7], color=colour, lw=1.2)
    axes.text(x, y + 1.9, agent, color="white", weight="bold", size=9, ha="center", bbox=label)


def main() -> None:
    figure = Figure(figsize=(10, 4), dpi=130)
    axes = figure.add_axes((0, 0, 1, 1), aspect="equal", xlim=(-14, 35), ylim=(-5.9, 13.7))
    axes.set_axis_off()
    draw_floor(axes, 0.0, "ground floor")
    draw_floor(axes, UPSTAIRS_M, f"{UPSTAIRS_M} m up")
    for x, y, _ in ANCHORS.values():
        axes.plot(*seen(x, y, 0).T, "^", color=INK, ms=7)
        axes.text(*seen(x, y, 0)[0] - [0.6, 0], "anchor", color=INK, size=9, ha="right")
    key = "Dots: footsteps as tracked live.  Bands: true paths.  Rings: 95% regions.  Grid: 5 m."
    axes.text(-13.4, -5.3, key, color=FAINT, size=9)
    with tempfile.TemporaryDirectory() as name:
        coop_loc(["simulate", "demo", "--out", name])
        coop_loc(["run", f"{name}/team.yaml", "--out", f"{name}/result", "--no-report"])
        for agent in SEARCHES:
            draw_walker(axes, Path(name), agent)
    figure.savefig(PICTURE)


if __name__ == "__main__":
    main()
