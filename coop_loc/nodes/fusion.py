"""The fusion node: steps and measurements in; poses, corrections, TF and markers out."""

import math
from collections import deque
from functools import partial
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from coop_loc import messages, msg  # type: ignore[attr-defined]
from coop_loc.agent.link import AgentStatus
from coop_loc.errors import InputError
from coop_loc.feeds import Feed
from coop_loc.fusion.centre import Centre, start_at
from coop_loc.fusion.recorder import Recorder
from coop_loc.fusion.resume import Hearing
from coop_loc.nodes import wire
from coop_loc.nodes.base import WARN, TeamNode
from coop_loc.nodes.graph import RANGES, STEPS, Graph, NodeSpec, is_team_steps, topic
from coop_loc.nodes.health import Health
from coop_loc.nodes.intake import DEPTH, Intake, OpenIntake, prompt
from coop_loc.nodes.keeper import Keeper
from coop_loc.nodes.markers import Scene
from coop_loc.nodes.outputs import AgentOutputs
from coop_loc.nodes.pace import Pace
from coop_loc.nodes.parameters import declared
from coop_loc.nodes.transforms import Broadcaster
from coop_loc.records import Measurement, Step
from coop_loc.result import Result
from coop_loc.settings.sources import RangeSource
from coop_loc.settings.team import Team
from coop_loc.srv import SetPose

BUSY_STEPS = 50
"""With more steps than this in one turn, the fusion is catching up and fills no poses in."""

Arrival = tuple[Measurement | AgentStatus, str]
"""What came, and on which topic."""


class FusionNode(TeamNode):
    def __init__(self, spec: NodeSpec, graph: Graph, folder: Path | None, records: bool) -> None:
        """`folder` is the team file's; None for no checkpoints. `records` allows `result()`."""
        super().__init__(spec, graph)
        self._team = team = self._with_parameters(graph.team)
        self._records = records
        self._agents = {name: AgentOutputs(self, team, name) for name in team.agents}
        self._keeper = (
            Keeper(self, team, folder) if folder and team.live.checkpoint_period else None
        )
        first = self._keeper.first_centre() if self._keeper else Centre(team)
        self._hearing = first if isinstance(first, Hearing) else None
        self._begin(first if isinstance(first, Centre) else Centre(team))
        self._undecided: deque[Arrival] = deque(maxlen=10 * DEPTH)

        self._markers = self.create_publisher(MarkerArray, "markers", 1)
        self._scene = Scene(team.live.map_frame)
        self._broadcaster = Broadcaster(self) if team.live.publish_tf else None
        self.create_service(Trigger, "reset", self._reset)
        self._statuses, self._placings = {}, {}
        for name in team.agents:
            set_pose = topic(name, "set_pose")
            self.create_service(SetPose, set_pose, partial(self._serve_set_pose, name))
            self._placings[name] = Intake(self, set_pose, PoseWithCovarianceStamped, 1)
            self._statuses[name] = Intake(self, topic(name, "status"), msg.AgentStatus, prompt(1))
        self._sources = self._listen_to_aiding()
        self._step_options = {(f.agent, f.point): f for f in graph.feeds if is_team_steps(f)}
        self._steps = OpenIntake(self, STEPS, [messages.STEP], reliable=True)
        # Agent nodes repair their own losses, and much sooner than DDS does.
        self._prompt_steps = Intake(self, STEPS, msg.StepDelta, prompt(DEPTH))
        self._output_pace, self._slow_pace = Pace(1 / team.live.publish_rate), Pace(0.25)
        self._marker_pace, self._path_pace = Pace(1 / team.live.publish_rate), Pace(1.0)

    def restart(self) -> None:
        self._hearing = None
        self._undecided.clear()
        self._begin(Centre(self._team))

    def poll(self) -> None:
        now_s = self.now_s
        arrivals = self._heard(self._arrivals())
        if self._hearing:
            return
        self._take(arrivals)
        self._fuse(now_s)
        for agent in self._agents.values():
            agent.refresh(self._centre)
        if self._slow_pace.is_due(now_s):
            self._centre.check_clocks(now_s, self.clock_s)
            for name, intake in self._placings.items():
                for message in intake.take():
                    if cause := self._set_pose(name, message):
                        self.notify(f"{name}: set_pose refused: {cause}")
        if self._broadcaster and self._output_pace.is_due(now_s):
            transforms = (agent.transform(self._centre) for agent in self._agents.values())
            self._broadcaster.send(self.clock_s, filter(None, transforms))
        self._draw()
        if self._keeper:
            self._keeper.save_if_due(self._centre)

    def finish(self) -> None:
        self.poll()
        if not self._hearing:
            self._fuse(math.inf)
            if self._keeper:
                self._keeper.save(self._centre)

    def result(self) -> Result:
        """Of the run since the last reset."""
        assert self._recorder
        result = self._recorder.close()
        result.counts.update(self._centre.counts)
        return result

    def diagnose(self) -> list[Any]:
        findings = self.type_findings(self._sources)
        if self._hearing:
            findings.append((WARN, "waiting for an agent to tell if the checkpoint is of its run"))
        findings += self._keeper.findings() if self._keeper else []
        return self._health.statuses(self._centre, self._agents, findings)

    def _with_parameters(self, team: Team) -> Team:
        team, groups = declared(self, team, ["method"]), {}
        for name in "live", "ranging", "separation":
            group = getattr(team, name)
            names = [key for key in type(group).model_fields if key != "outbox_steps"]
            groups[name] = declared(self, group, names, f"{name}.")
        return team.model_copy(update=groups)

    def _listen_to_aiding(self) -> list[tuple[Feed, OpenIntake]]:
        """The team file's sources, and `ranges` whether or not it is among them."""
        feeds = [feed for feed in self.graph.feeds if not feed.point]
        feeds.append(Feed("ranges", RANGES, RangeSource(source=RANGES)))
        distinct: dict[tuple[str, str], Feed] = {}
        for feed in feeds:
            own = (topic(feed.agent, name) for name in ("pose", "local_pose"))
            if feed.kind == "fix" and any(self.is_same_topic(feed.source, name) for name in own):
                raise InputError(f"{feed.source}: our own output, so fixes need another topic")
            distinct.setdefault((self.resolve_topic_name(feed.source), feed.agent), feed)
        return [self.listen(feed) for feed in distinct.values()]

    def _begin(self, centre: Centre) -> None:
        self._centre, self._health = centre, Health(self)
        self._recorder = Recorder(centre.fusion, Result(self._team)) if self._records else None
        for agent in self._agents.values():
            agent.clear()
            agent.steps = 0

    def _arrivals(self) -> list[Arrival]:
        arrivals: list[Arrival] = []
        for intake in self._statuses.values():
            arrivals += [(wire.to_status(m), "") for m in intake.take() if not self.is_settling]
        for message in self._prompt_steps.take():
            status = self._centre.statuses.get(message.agent)
            if status and status.source_id == message.source_id:
                arrivals.append((messages.to_step(message), STEPS))
        for taken in self._steps.take(self.now_s):
            feed = self._step_options.get((taken[0].agent, taken[0].point))
            steps: Any = self.readings(feed, [taken]) if feed else [messages.to_step(taken[0])]
            arrivals += [(step, STEPS) for step in steps if not self.is_straggler(step.t_s)]
        for feed, source in self._sources:
            readings: Any = self.readings(feed, source.take(self.now_s))
            arrivals += [(reading, source.topic) for reading in readings]
        return arrivals

    def _heard(self, arrivals: list[Arrival]) -> list[Arrival]:
        """Keep everything back until it is known which run it continues."""
        if not (self._hearing and self._keeper):
            return arrivals
        self._undecided += arrivals
        for arrival, _ in arrivals:
            if isinstance(arrival, AgentStatus | Step) and arrival.agent in self._agents:
                self._hearing.hear(arrival, self.now_s)
        if (resumes := self._hearing.verdict(self.now_s)) is None:
            return []
        self._begin(self._keeper.decided(self._hearing.saved, resumes))
        arrivals, self._hearing = list(self._undecided), None
        self._undecided.clear()
        return arrivals

    def _take(self, arrivals: list[Arrival]) -> None:
        centre = self._centre
        for arrival, source in arrivals:
            if isinstance(arrival, AgentStatus):
                known = centre.statuses.get(arrival.agent)
                centre.hear(arrival)
                is_new = known is None or known.source_id != arrival.source_id
            else:
                centre.add(arrival, self.now_s, source)
                is_new = isinstance(arrival, Step) and centre.backlog(arrival.agent) > 0
            if isinstance(arrival, AgentStatus | Step) and arrival.agent in self._agents:
                self._agents[arrival.agent].heard_s = self.now_s
                self._agents[arrival.agent].owes_correction |= is_new
        centre.inbox.expected = {
            name
            for name in centre.inbox.blocked_agents()
            if name not in centre.statuses and self._statuses[name].has_publisher()
        }

    def _fuse(self, until_s: float) -> None:
        fusion, steps = self._centre.fusion, 0
        for record, rows in self._centre.advance(until_s):
            outcomes = fusion.take_outcomes()
            for outcome in outcomes:
                self._health.note(outcome)
                self._scene.note(outcome, self.now_s)
            if self._recorder:
                self._recorder.note(record, rows, outcomes)
            if self._keeper:
                self._keeper.note_change()
            if isinstance(record, Step):
                agent, steps = self._agents[record.agent], steps + 1
                agent.steps += 1
                agent.owes_correction = True
                if rows:
                    agent.show(self._centre.body_pose(record.agent), fill_in=steps <= BUSY_STEPS)

    def _draw(self) -> None:
        now_s = self.now_s
        if self._marker_pace.is_due(now_s) and self._markers.get_subscription_count():
            with self._marker_pace.within_budget(now_s):
                self._markers.publish(self._scene.markers(self._centre.fusion, self._agents, now_s))
        if self._path_pace.is_due(now_s):
            with self._path_pace.within_budget(now_s):
                for agent in self._agents.values():
                    agent.publish_path()

    def _serve_set_pose(self, name: str, request: Any, response: Any) -> Any:
        response.message = self._set_pose(name, request.pose)
        response.success = not response.message
        return response

    def _set_pose(self, name: str, message: Any) -> str:
        """Returns why it was refused, or nothing."""
        frame, pose = message.header.frame_id, messages.to_pose(message, name)
        if self._hearing:
            return "no agent has yet told whether the checkpoint is of its run"
        if frame.lstrip("/") not in ("", self._team.live.map_frame):
            return f"the pose is in {frame}, not in {self._team.live.map_frame}"
        centre = self._centre
        if pose.xyzyaw[2] == pose.cov[2, 2] == 0 and (present := centre.body_pose(name)):
            pose.xyzyaw[2] = present.xyzyaw[2]
        try:
            start = start_at(pose)
        except ValueError:
            return "its numbers are not finite, or a variance is negative"
        centre.set_pose(name, start)
        self._agents[name].show(centre.body_pose(name))
        self._agents[name].owes_correction = True
        self._save_now()
        return ""

    def _reset(self, _: Any, response: Any) -> Any:
        if self._hearing and self._keeper:
            self._centre, self._hearing = self._keeper.decided(self._hearing.saved, False), None
        self._centre.reset()
        self._begin(self._centre)
        for name, agent in self._agents.items():
            agent.show(self._centre.body_pose(name))
        self._save_now()
        response.success, response.message = True, "every agent is back at its start"
        return response

    def _save_now(self) -> None:
        if self._keeper:
            self._keeper.note_change()
            self._keeper.save(self._centre)
