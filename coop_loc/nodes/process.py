"""Run some of a team's nodes in this process, each taking its turn in the order of the data."""

import gc
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import rclpy
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.signals import SignalHandlerOptions

from coop_loc.errors import InputError
from coop_loc.nodes.base import TeamNode
from coop_loc.nodes.graph import Graph, NodeSpec
from coop_loc.nodes.pace import Pace
from coop_loc.nodes.warm_up import warm_up
from coop_loc.result import Result

TURN_S = 0.025
LONGEST_TURN_S = 0.1
"""A stall counts for no more than this, or it would run every wait out at once."""
SERVICE_PERIOD_S = 0.1
AFTER_END_S = 0.5


def run_nodes(
    graph: Graph,
    specs: Sequence[NodeSpec],
    is_stopped: Callable[[], bool],
    *,
    team_folder: Path,
    rate: float = 1.0,
    records: bool = False,
    ros_args: Sequence[str] = (),
) -> Result | None:
    """Until stopped. With `records`, also until a player here ends, and returns the tracks."""
    warm_up(graph.team, specs)
    sim_time = ["-p", "use_sim_time:=true"] if graph.bag else []
    try:
        arguments = ["--ros-args", *sim_time, *ros_args]
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS 2 did not start: {error}") from error
    nodes: list[Any] = []
    try:
        # A whole replay in one process has nothing that could outlive the fusion.
        is_replay = len(specs) == len(graph.nodes) and all(
            graph.is_played(feed) for feed in graph.feeds if feed.point
        )
        is_replay = is_replay and sum(s.kind == "agent" for s in specs) == len(graph.team.agents)
        for spec in specs:
            nodes.append(_node(spec, graph, None if is_replay else team_folder, rate, records))
        # The collector would walk the libraries' objects again and again, and once more at exit.
        gc.freeze()
        player = nodes[0] if records and specs[0].kind == "player" else None
        _loop(nodes, is_stopped, lambda: bool(player and player.is_done), min(rate, 1.0))
        for node in nodes:
            node.finish()
        _deliver(nodes)
        return _result(nodes) if records else None
    finally:
        for node in nodes:
            node.destroy_node()
        rclpy.shutdown()


def _node(spec: NodeSpec, graph: Graph, folder: Path | None, rate: float, records: bool) -> Any:
    """Each kind imports only what it needs, which saves a small computer seconds."""
    if spec.kind == "player":
        from coop_loc.nodes.player import PlayerNode

        return PlayerNode(spec, graph, rate)
    if spec.kind == "agent":
        from coop_loc.nodes.agent import AgentNode

        return AgentNode(spec, graph)
    if spec.kind == "fusion":
        from coop_loc.nodes.fusion import FusionNode

        return FusionNode(spec, graph, folder, records)
    from coop_loc.nodes.points import FootNode, OdometryNode

    return (FootNode if spec.kind == "imu" else OdometryNode)(spec, graph)


def _loop(
    nodes: list[TeamNode],
    is_stopped: Callable[[], bool],
    is_done: Callable[[], bool],
    slowing: float,
) -> None:
    """In slow motion the nodes' time slows too, so that their waits span as much of the data."""
    executor = SingleThreadedExecutor()
    for node in nodes:
        executor.add_node(node)
    nodes[-1].get_logger().info(f"running {', '.join(node.get_name() for node in nodes[:12])}")
    service_pace = Pace(0.0 if nodes[0].has_sim_time else SERVICE_PERIOD_S)
    now_s, turn_began_s, busy_s = 0.0, time.monotonic(), 0.0
    while not is_stopped() and now_s < busy_s + slowing * AFTER_END_S:
        if service_pace.is_due(turn_began_s):
            with service_pace.within_budget(turn_began_s):
                _serve(executor, 2 * len(nodes) + 10)
        for node in nodes:
            node.turn(now_s)
        time.sleep(max(turn_began_s + TURN_S - time.monotonic(), 0.0))
        before_s, turn_began_s = turn_began_s, time.monotonic()
        now_s += slowing * min(turn_began_s - before_s, LONGEST_TURN_S)
        busy_s = busy_s if is_done() else now_s
    executor.shutdown()


def _serve(executor: SingleThreadedExecutor, most: int) -> None:
    """Services, parameters and /clock, which are all that is left to the executor."""
    for _ in range(most):
        try:
            task, _, _ = executor.wait_for_ready_callbacks(timeout_sec=0)
        except TimeoutException:
            return
        task()
        task.result()  # raises what the callback raised


def _deliver(nodes: list[TeamNode]) -> None:
    """Give the last messages a moment to arrive, but do not wait on a broken link."""
    deadline_s = time.monotonic() + 0.5
    for publisher in (publisher for node in nodes for publisher in node.publishers):
        if publisher.topic_name.endswith(("/step", "/steps")):
            publisher.wait_for_all_acked(Duration(seconds=max(deadline_s - time.monotonic(), 0.0)))


def _result(nodes: list[Any]) -> Result:
    result: Result = nodes[-1].result()
    for node in nodes:
        result.notices += node.notices
        if hasattr(node, "source_counts"):
            result.counts.update(node.source_counts())
    return result
