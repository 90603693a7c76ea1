"""The fusion's state on disk: a zip of one JSON document and its arrays as .npy files."""

import hashlib
import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from coop_loc.errors import InputError
from coop_loc.settings.team import Team

FORMAT = "coop_loc checkpoint"
VERSION = 1
_DOCUMENT = "checkpoint.json"


def team_mark(team: Team) -> str:
    """Changes with whatever gives the saved numbers their meaning, but not with mere tuning."""
    agents = {
        name: [
            {point: settings.kind == "imu" for point, settings in agent.points.items()},
            agent.start and agent.start.model_dump(include={"x", "y", "z", "yaw"}),
            agent.radio,
            agent.pressure is not None,
        ]
        for name, agent in team.agents.items()
    }
    facts = [agents, team.anchors, team.method, team.datum and dict(team.datum)]
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:16]


def write_checkpoint(path: Path, team: Team, state: dict[str, Any]) -> None:
    """Whenever this is interrupted, `path` holds either the old checkpoint or the new one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.partial")
    with partial.open("wb") as file:
        with zipfile.ZipFile(file, "w") as archive:

            def stored(value: Any) -> Any:
                if isinstance(value, np.generic):
                    return value.item()
                name = f"{len(archive.filelist)}.npy"
                with archive.open(name, "w", force_zip64=True) as entry:
                    np.lib.format.write_array(entry, value, allow_pickle=False)
                return {"$array": name}

            document = {"format": FORMAT, "version": VERSION, "team": team_mark(team)}
            archive.writestr(_DOCUMENT, json.dumps(document | {"state": state}, default=stored))
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
    # Agents forget their steps next, so the new name has to outlast a power cut.
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def read_checkpoint(path: Path, team: Team) -> dict[str, Any]:
    """Raises InputError if the file is damaged, newer than this program or of another team."""
    try:
        with zipfile.ZipFile(path) as archive:

            def loaded(value: dict[str, Any]) -> Any:
                if value.keys() != {"$array"}:
                    return value
                with archive.open(value["$array"]) as entry:
                    return np.lib.format.read_array(entry, allow_pickle=False)

            document = json.loads(archive.read(_DOCUMENT), object_hook=loaded)
        form, version, mark, state = (document[k] for k in ("format", "version", "team", "state"))
    except (zipfile.BadZipFile, EOFError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: not a checkpoint, or a damaged one ({error})") from error
    if form != FORMAT or version != VERSION:
        raise InputError(f"{path}: a checkpoint of version {version}; this program reads {VERSION}")
    if mark != team_mark(team):
        raise InputError(
            f"{path}: the checkpoint of another team, with other agents, points, starts or anchors"
        )
    return dict(state)
