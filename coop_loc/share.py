"""Where the package's files other than Python are: msg/, srv/, launch/ and config/."""

from pathlib import Path


def share_folder() -> Path:
    """The checkout that this module runs from, or else share/coop_loc of its install prefix."""
    parents = Path(__file__).absolute().parents
    for folder in (parents[1], *(parent / "share" / "coop_loc" for parent in parents)):
        if (folder / "package.xml").is_file() and (folder / "msg").is_dir():
            return folder
    raise FileNotFoundError(f"no share/coop_loc above {parents[0]}; install the package again")
