"""Place a newcomer with no start by ranging alone, many times over.

python benchmarks/cold_starts.py
"""

import argparse
import math
import multiprocessing
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from coop_loc.fusion.fusion import Fusion
from coop_loc.geometry import between, wrap
from coop_loc.records import fusion_order
from coop_loc.sim.marches import walk, wander, with_starts

WALK_M = 60
WITHIN_M, WRONG_M, WRONG_RAD = 40, 2.0, math.radians(20)
CASES = {
    "1 placed, UWB-like 0.3 m": (1, {"noise_m": 0.3, "cauchy": False}),
    "3 placed, UWB-like 0.3 m": (3, {"noise_m": 0.3, "cauchy": False}),
    "1 placed, Cauchy 0.3 m": (1, {"noise_m": 0.3, "cauchy": True}),
    "3 placed, Cauchy 1 m": (3, {"noise_m": 1.0, "cauchy": True}),
}


def cold_start(seed: int, case: str) -> tuple[float, bool]:
    """How far the newcomer walked before it was placed, and whether wrongly."""
    placed, radio = CASES[case]
    rng = np.random.default_rng(seed)
    paths = {name: wander(rng, WALK_M) for name in [*(f"old{k}" for k in range(placed)), "new"]}
    links = len(paths) * (len(paths) - 1) // 2
    scenario = walk(paths, rng, width_m=0.2, range_rate_hz=links, **radio)
    fusion = Fusion(with_starts(scenario.team, new=None))
    for record in sorted(scenario.readings, key=fusion_order):
        fusion.add(record)
        new, old = fusion.body_pose("new"), fusion.body_pose("old0")
        if new and new.t_s == old.t_s == fusion.point_pose("old0", "right").t_s == (
            fusion.point_pose("new", "right").t_s
        ):
            k = round(new.t_s)
            error = between(old.xyzyaw, new.xyzyaw) - between(
                paths["old0"][k, 1:], paths["new"][k, 1:]
            )
            return k, math.hypot(*error[:2]) > WRONG_M or abs(wrap(error[3])) > WRONG_RAD
    return math.inf, False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=200)
    trials = parser.parse_args().trials
    print(f"| Team and radio | Placed within {WITHIN_M} m | Wrongly | Median walk (m) |")
    with multiprocessing.Pool() as pool:
        for case in CASES:
            results = pool.starmap(cold_start, [(seed, case) for seed in range(trials)])
            walked_m, wrong = np.array(results).T
            shares = f"{np.mean(walked_m <= WITHIN_M):.1%} | {wrong.mean():.1%}"
            print(f"| {case} | {shares} | {np.median(walked_m):.0f} |", flush=True)


if __name__ == "__main__":
    main()
