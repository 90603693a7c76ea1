"""Put the page together from its template, its scripts and a run's data."""

import base64
import hashlib
import json
from importlib.resources import files
from pathlib import Path
from string import Template

from coop_loc.files.report.content import describe
from coop_loc.records import Array, PointId
from coop_loc.result import Result

SCRIPTS = ("dom.js", "chart.js", "plan.js", "report.js")


def write_report(result: Result, truth: dict[PointId, Array], path: Path | str) -> None:
    """`truth` holds rows that begin with t, x, y, z, for the points that have any."""
    data = json.dumps(describe(result, truth), separators=(",", ":"), allow_nan=False)
    script = "".join(_asset(name) for name in SCRIPTS)
    page = Template(_asset("page.html")).substitute(
        style=_asset("page.css"),
        data=data.replace("<", "\\u003c"),  # so that no name can close the element it is in
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    Path(path).write_text(page, encoding="utf-8")


def _asset(name: str) -> str:
    return files("coop_loc.files.report").joinpath(name).read_text(encoding="utf-8")
