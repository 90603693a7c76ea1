"""The stages from samples of known units to steps."""

from coop_loc.foot.clipping import Declipper
from coop_loc.foot.clock import Line, SampleClock
from coop_loc.foot.screening import Screen
from coop_loc.foot.segmentation import RawStep, Segmenter
from coop_loc.foot.stillness import Stillness
from coop_loc.foot.ticks import Ticker
from coop_loc.records import Array
from coop_loc.settings.foot import FootSettings


class Pipeline:
    """Each stage holds back only the rows that it cannot judge yet, or none when told `last`."""

    def __init__(
        self, line: Line, scales: tuple[float, float], gyro_lag_s: float, settings: FootSettings
    ) -> None:
        self.screen = Screen(*scales)
        self.clock = SampleClock(line)
        self.declipper = Declipper(line.period_s)
        self.ticker = Ticker(line.period_s, gyro_lag_s)
        self.stillness = Stillness(self.ticker.tick_s, settings.stance_window)
        self.segmenter = Segmenter(settings)

    def add(self, samples: Array, last: bool) -> list[RawStep]:
        rows = self.screen.add(samples)
        rows = self.clock.add(rows, last)
        rows = self.declipper.add(rows, last)
        ticks = self.ticker.add(rows, last)
        ticks = self.stillness.add(ticks, last)
        return self.segmenter.add(ticks, last)

    def counts(self) -> dict[str, int]:
        skipped = self.screen.skipped
        return {
            "skipped": sum(skipped.values()),
            **{f"skipped as {cause}": count for cause, count in skipped.items()},
            "gaps": self.clock.gaps,
            "clock jumps": self.clock.jumps,
            "clipping": self.declipper.clipped,
        }
