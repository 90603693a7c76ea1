"""Small tables with known values, and a way to read them."""

import numpy as np

from coop_loc.feeds import Feed
from coop_loc.files.inputs import read_file
from coop_loc.settings.sources import RangeSource, SourceOptions
from coop_loc.settings.team import Point

G = 9.80665
DEG = np.pi / 180
TIMES = np.arange(60) / 200
VALUES = np.random.default_rng(0).normal([0, 0, G, 0, 0, 0], 1, (60, 6)).round(6)
SAMPLES = np.column_stack([TIMES, VALUES])
HEADER = "t,ax,ay,az,gx,gy,gz"


def body(rows=SAMPLES, separator=","):
    def cell(value):
        return value if isinstance(value, str) else f"{value:.9f}"

    return "".join(separator.join(map(cell, row)) + "\n" for row in rows)


def with_times(cells):
    return [[cell, *values] for cell, values in zip(cells, VALUES, strict=True)]


def read(folder, content, kind="imu", notices=None, point="foot", datum=None, **options):
    path = folder / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    if kind == "imu":
        settings = Point(imu=str(path), **options)
    elif kind == "ranges":
        settings = RangeSource.model_validate({"source": str(path), **options})
    else:
        settings = SourceOptions(**options)
    feed = Feed(kind, str(path), settings, "alice", point, datum)
    return list(read_file(feed, (notices if notices is not None else []).append))


def read_imu(folder, content, **options):
    return np.concatenate([block.samples for block in read(folder, content, **options)])
