"""Whether a team's sources agree with each other: on the clock, and on the radios' names."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from coop_loc.feeds import Feed
from coop_loc.files.team_file import did_you_mean
from coop_loc.records import ImuBlock, Range, Reading
from coop_loc.settings.team import Team

_APART_S = 60.0
_TOO_LONG = 200
"""A source that lasts this many times longer than the motion has its times in another unit."""


class Finding(NamedTuple):
    text: str
    is_fatal: bool = False


@dataclass
class Span:
    first_s: float = math.inf
    last_s: float = -math.inf
    count: int = 0

    def add(self, first_s: float, last_s: float, count: int) -> None:
        if first_s < self.first_s:
            self.first_s = first_s
        if last_s > self.last_s:
            self.last_s = last_s
        self.count += count

    @property
    def duration_s(self) -> float:
        return self.last_s - self.first_s

    def gap_to(self, other: "Span") -> float:
        return max(self.first_s - other.last_s, other.first_s - self.last_s)


class Agreement:
    def __init__(self, team: Team) -> None:
        self.spans: dict[Feed, Span] = {}
        self._radios = team.agents.keys() | team.anchors.keys()
        self._strangers: Counter[str] = Counter()
        self._yaws = {n: agent.start.yaw or 0.0 for n, agent in team.agents.items() if agent.start}

    def add(self, feed: Feed, reading: Reading) -> None:
        span = self.spans.get(feed) or self.spans.setdefault(feed, Span())
        if isinstance(reading, ImuBlock):
            span.add(reading.samples[0, 0], reading.samples[-1, 0], len(reading.samples))
            return
        span.add(reading.t_s, reading.t_s, 1)
        if isinstance(reading, Range):
            for radio in (reading.from_id, reading.to_id):
                if radio not in self._radios:
                    self._strangers[radio] += 1

    def findings(self) -> list[Finding]:
        findings = self._clock_findings()
        for name, yaw in self._yaws.items():
            if abs(yaw) > math.tau:
                text = f"the start yaw of {name} is {yaw:g} rad; {yaw:g} degrees would be "
                findings.append(Finding(f"{text}{math.radians(yaw):.4f}"))
        for radio, count in self._strangers.most_common(10):
            advice = did_you_mean(radio, self._radios) or "; add it to the team file to use them"
            findings.append(
                Finding(f"{count} ranges name {radio!r:.70}, which is no agent or anchor{advice}")
            )
        if len(self._strangers) > 10:
            findings.append(Finding(f"ranges name {len(self._strangers) - 10} more unknown radios"))
        return findings

    def _clock_findings(self) -> list[Finding]:
        moving = {feed: span for feed, span in self.spans.items() if feed.point}
        if not moving:
            return []
        # The clock is that of the point which overlaps with the most others.
        main = max(moving, key=lambda f: sum(moving[f].gap_to(s) <= 0 for s in self.spans.values()))
        clock, findings = moving[main], []
        longest_s = max(span.duration_s for span in moving.values())
        for feed, span in self.spans.items():
            others = [s for f, s in moving.items() if f is not feed]
            is_sibling = feed.point and feed.agent == main.agent
            is_apart = (
                min(map(span.gap_to, [clock] if is_sibling else others), default=0) > _APART_S
            )
            if feed.is_file and span.count >= 10 and span.duration_s > _TOO_LONG * longest_s > 0:
                text = (
                    f"{feed.source}: lasts {span.duration_s:.0f} s, but the team moves for only "
                    f"{longest_s:.0f} s; if its times are not in seconds, set time_unit"
                )
                findings.append(Finding(text, is_fatal=feed.options.time_unit == "auto"))
            elif is_apart and feed is not main:
                ahead_s = span.first_s - clock.first_s
                remedy = f"clock_offset: {feed.options.clock_offset - ahead_s:.3f}"
                remedy += "" if feed.is_file else ", or stamp: receive on every source"
                text = (
                    f"{feed.source}: its clock is {describe_offset(ahead_s)} that of "
                    f"{main.source}, and they never overlap; if both began together, set {remedy}"
                )
                findings.append(Finding(text, is_fatal=not feed.point))
        return findings


def describe_offset(ahead_s: float) -> str:
    size_s = abs(ahead_s)
    size = f"{size_s / 86400:.1f} days" if size_s > 2 * 86400 else f"{size_s:.1f} s"
    return f"{size} {'ahead of' if ahead_s > 0 else 'behind'}"
