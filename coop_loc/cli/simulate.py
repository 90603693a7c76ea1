"""`coop-loc simulate`: a team to try things on."""

import argparse
from pathlib import Path

from coop_loc.errors import InputError
from coop_loc.files.scenarios import BAG_TEAM_FILE, TEAM_FILE, write_scenario
from coop_loc.files.staging import BAG_FOLDER, check_writable
from coop_loc.sim.building import building
from coop_loc.sim.marches import circle, march

SCENARIOS = {"demo": building, "building": building, "march": march, "circle": circle}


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
    scenario = SCENARIOS[args.scenario](args.seed)  # type: ignore[operator]
    write_scenario(scenario.team, scenario.readings, scenario.truth, out, args.write_bag)
    print(f"Wrote {out}. To track it: coop-loc run {out / TEAM_FILE} --out {out / 'result'}")
    return 0
