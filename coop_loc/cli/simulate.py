"""`coop-loc simulate`: a team to try things on."""

import argparse
from collections.abc import Callable
from pathlib import Path

from coop_loc.errors import InputError
from coop_loc.files.scenarios import BAG_TEAM_FILE, TEAM_FILE, TRUTH_FOLDER, write_scenario
from coop_loc.files.staging import BAG_FOLDER, check_bag_folder, check_writable
from coop_loc.sim.building import building
from coop_loc.sim.marches import circle, march
from coop_loc.sim.scenario import Scenario

SCENARIOS: dict[str, Callable[[int], Scenario]] = {
    "demo": building,
    "building": building,
    "march": march,
    "circle": circle,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "scenario",
        choices=SCENARIOS,
        help="demo or building: three walkers search two floors, as IMU samples; "
        "march, circle: the paper's two scenarios, as steps",
    )
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the files")
    add("--seed", type=int, default=0, help="of the sensors' errors (default 0)")
    add("--write-bag", action="store_true", help=f"also write DIR/{BAG_FOLDER} and {BAG_TEAM_FILE}")


def main(args: argparse.Namespace) -> int:
    if args.seed < 0:
        raise InputError("--seed cannot be negative")
    out = args.out
    check_writable(out)
    if (out / TEAM_FILE).exists() and not (out / TRUTH_FOLDER).is_dir():
        raise InputError(f"{out / TEAM_FILE}: not from a simulation, so it is kept; change --out")
    if args.write_bag:
        check_bag_folder(out)
    scenario = SCENARIOS[args.scenario](args.seed)
    write_scenario(scenario.team, scenario.readings, scenario.truth, out, args.write_bag)
    print(f"Wrote {out}. To track it: coop-loc run {out / TEAM_FILE} --out {out / 'result'}")
    return 0
