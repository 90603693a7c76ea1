"""Writing a folder of results so that a failure leaves the earlier ones whole."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from coop_loc.errors import InputError

BAG_FOLDER = "bag"


def check_writable(folder: Path) -> None:
    """For before a long run."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{existing}: a file, where the output needs a folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing}: no permission to write here")


def check_bag_folder(folder: Path) -> None:
    """A bag that we wrote may be replaced, but never a recording."""
    bag = folder / BAG_FOLDER
    if {path.name for path in bag.glob("*")} - {"metadata.yaml", f"{BAG_FOLDER}.mcap"}:
        raise InputError(f"{bag}: holds files that --write-bag did not write; change --out")


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` once the block has ended well."""
    check_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    stage = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
    try:
        yield stage
        moves = [(path, folder / path.relative_to(stage)) for path in sorted(stage.rglob("*"))]
        for new, target in moves:
            if target.exists() and target.is_dir() != new.is_dir():
                raise InputError(f"{target}: in the way of a result of that name")
        for new, target in moves:
            if new.is_dir():
                target.mkdir(exist_ok=True)
            else:
                new.replace(target)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
