"""`coop-loc install-nodes`: get ROS 2 if there is none, and build our messages against it."""

import argparse
import hashlib
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from importlib.util import find_spec
from pathlib import Path

from coop_loc.errors import InputError
from coop_loc.share import share_folder

PREFIX = Path(sys.prefix)
BUILT_FROM = "CMakeLists.txt requirements/ros.txt msg/*.msg srv/*.srv resource/**/*.*"


class NoRos(InputError):
    """The nodes cannot be had on this machine."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--optional", action="store_true", help="exit with 0 where ROS 2 cannot be had"
    )


def main(args: argparse.Namespace) -> int:
    try:
        install(share_folder())
    except NoRos as reason:
        if not args.optional:
            raise
        print(f"The nodes are not installed: {reason}. The offline commands work without them.")
    return 0


def install(source: Path) -> None:
    if sys.prefix == sys.base_prefix:
        raise InputError("install-nodes needs a virtual environment; without one, use colcon")
    sourced = sourced_ros()
    share = PREFIX / "share" / "coop_loc"
    stamp = share / "built-from"
    wanted = fingerprint(source, sourced)
    if not (stamp.is_file() and stamp.read_text() == wanted):
        if not sourced and (platform.system(), platform.machine()) != ("Linux", "x86_64"):
            raise NoRos("no ROS 2 is sourced, and its wheels are only for Linux on x86_64")
        if not shutil.which(os.environ.get("CXX", "c++")):
            raise NoRos("building the messages needs a C++ compiler (apt install g++)")
        if not sourced:
            print("Installing ROS 2 Jazzy from its wheels", flush=True)
            pip_install("-r", str(source / "requirements" / "ros.txt"))
        print("Building the messages", flush=True)
        build_messages(source)
        stamp.write_text(wanted)
        print("The nodes are installed.")
    if source != share:  # a checkout: keep what `ros2 launch` finds up to date
        for folder in ("launch", "config"):
            copy_tree(source / folder, share / folder)


def sourced_ros() -> str:
    """The path of a sourced ROS 2's rclpy, or nothing."""
    spec = find_spec("rclpy") if os.environ.get("AMENT_PREFIX_PATH") else None
    if spec is None or spec.origin is None or Path(spec.origin).is_relative_to(PREFIX):
        return ""
    return spec.origin


def fingerprint(source: Path, sourced: str) -> str:
    digest = hashlib.sha256(f"{sourced} {PREFIX}".encode())
    for path in sorted(path for pattern in BUILT_FROM.split() for path in source.glob(pattern)):
        digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()


def pip_install(*arguments: str) -> None:
    if not find_spec("pip"):
        subprocess.run([sys.executable, "-m", "ensurepip"], capture_output=True)
    command = [sys.executable, "-m", "pip", "install", "--quiet", *arguments]
    if subprocess.run(command).returncode:
        raise NoRos(f"pip could not install {' '.join(arguments)}")


def build_messages(source: Path) -> None:
    """Build aside and then move in, so that running nodes and a failed build do no harm."""
    search = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    if missing := [tool for tool in ("cmake", "ninja") if not shutil.which(tool, path=search)]:
        pip_install(*missing)
    prefixes = [*os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep), str(PREFIX)]
    prefix_path = os.pathsep.join(filter(None, prefixes))
    environment = os.environ | {
        "PATH": search,
        "AMENT_PREFIX_PATH": prefix_path,
        "CMAKE_PREFIX_PATH": prefix_path,
    }
    with tempfile.TemporaryDirectory() as scratch:
        build, stage = Path(scratch, "build"), Path(scratch, "stage")
        definitions = {
            "BUILD_TESTING": "OFF",
            "CMAKE_BUILD_TYPE": "Release",
            "CMAKE_INSTALL_PREFIX": stage,
            "CMAKE_INSTALL_RPATH": PREFIX / "lib",
            "INTERFACES_ONLY": "ON",
            "PYTHON_INSTALL_DIR": Path(sysconfig.get_path("platlib")).relative_to(PREFIX),
            "Python3_EXECUTABLE": sys.executable,
        }
        configure = [f"-S{source}", f"-B{build}", "-GNinja"]
        configure += [f"-D{name}={value}" for name, value in definitions.items()]
        for arguments in (configure, ["--build", str(build)], ["--install", str(build)]):
            done = subprocess.run(
                ["cmake", *arguments], env=environment, capture_output=True, text=True
            )
            if done.returncode:
                raise InputError(f"cmake failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
        # The generators' empty package must not replace or hide ours.
        for generated in stage.glob("**/*-packages/coop_loc/__init__.py"):
            generated.unlink()
        for metadata in list(stage.glob("**/coop_loc-*.egg-info")):
            shutil.rmtree(metadata)
        copy_tree(stage, PREFIX)


def copy_tree(source: Path, target: Path) -> None:
    """Replace files by renaming: writing into a loaded library would crash its process."""
    for path in source.rglob("*"):
        if path.is_file() and "__pycache__" not in path.parts:
            destination = target / path.relative_to(source)
            destination.parent.mkdir(parents=True, exist_ok=True)
            new = destination.with_name(f".{destination.name}.{os.getpid()}")
            shutil.copy(path, new)
            new.replace(destination)
