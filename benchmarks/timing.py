"""What the fusion's speed benchmarks share."""

import time
from collections.abc import Callable, Iterable

from coop_loc.fusion.fusion import Fusion
from coop_loc.records import Measurement


def cpu_s(work: Callable[[], object], repeats: int = 1) -> float:
    """The least of some repeats, which is the one that other processes disturbed least."""
    times_s = []
    for _ in range(repeats):
        began_s = time.process_time()
        work()
        times_s.append(time.process_time() - began_s)
    return min(times_s)


def fuse(fusion: Fusion, records: Iterable[Measurement]) -> Fusion:
    for record in records:
        fusion.add(record)
    return fusion
