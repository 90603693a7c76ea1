"""The smoother's time and memory on ten agents, for an hour and for a tenth of it.

python benchmarks/smoother_scaling.py
"""

import multiprocessing
import os
import resource

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from markdown_table import print_head, print_row
from timing import cpu_s, crowd, fuse

from coop_loc.fusion.fusion import Fusion
from coop_loc.fusion.journal import Journal
from coop_loc.fusion.smoothing.smoother import smooth_run


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(seconds: int) -> tuple[int, float, float]:
    team, records = crowd(10, seconds)
    journal = Journal()
    fusion = fuse(Fusion(team, journal=journal), records)
    before_mb = peak_mb()
    return len(records), cpu_s(lambda: smooth_run(fusion, journal)), peak_mb() - before_mb


def main() -> None:
    print_head("Run (s)", "Records", "CPU (s)", "Memory (MB)")
    for seconds in 360, 3600:
        with multiprocessing.Pool(1) as pool:  # a process each, for a peak of its own
            records, spent_s, memory_mb = pool.apply(measure, (seconds,))
        print_row(seconds, records, f"{spent_s:.1f}", f"{memory_mb:.0f}")


if __name__ == "__main__":
    main()
