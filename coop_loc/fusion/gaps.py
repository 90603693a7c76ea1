"""Bridge time that no step covers: a restart, lost steps, or a foot that fell silent."""

from dataclasses import replace

import numpy as np

from coop_loc.fusion.joint import Joint
from coop_loc.fusion.members import Member, PointState
from coop_loc.fusion.trail import TYPICAL_STEP_S, Knot
from coop_loc.geometry import MIN_UNSEEN_S, REJOIN_COV, SILENT_S, between, unseen_cov
from coop_loc.records import Step, StepFlag

LEFT_BEHIND_M = 3.0
BLIND_S = 2.5 * TYPICAL_STEP_S
CLOCK_BACK_S, CLOCK_FORWARD_S = 1.0, 6 * 3600.0
"""A stamp further than this from the one before means that the clock was set."""


def advance(joint: Joint, member: Member, point: PointState, step: Step) -> Step:
    """Move the point by a step and by whatever was missed before it. Returns the step as taken."""
    if point.trail.head.steps and not -CLOCK_BACK_S < step.t_s - point.t_s < CLOCK_FORWARD_S:
        point.t_s = step.t_s - (step.duration_s or TYPICAL_STEP_S)
        point.trail.begin(point.trail.head._replace(t_s=point.t_s))
    other = next((other for other in member.points if other is not point), None)
    beside = _knot_near(other, step.t_s) if other else None
    gap_s = _unseen_s(point, step)
    unseen = gap_s > TYPICAL_STEP_S or _is_blind(step)
    if other and beside and (unseen or _left_behind(point, other, beside, step)):
        step = _rejoin(joint, point, other, beside, step)
    else:
        if gap_s:
            step = replace(step, cov=step.cov + unseen_cov(gap_s))
        joint.step(member, point, step)
    point.t_s, point.source_id = max(step.t_s, point.t_s), step.source_id
    return step


def _unseen_s(point: PointState, step: Step) -> float:
    """For how long before this step the point may have moved without a step saying so."""
    if not point.trail.head.steps:
        return 0.0
    missing_s = step.t_s - point.t_s - (step.duration_s or TYPICAL_STEP_S)
    if step.flags & StepFlag.RESTARTED or step.source_id != point.source_id:
        return max(missing_s, MIN_UNSEEN_S)
    return missing_s if step.duration_s and missing_s > MIN_UNSEEN_S else 0.0


def _is_blind(step: Step) -> bool:
    """Whether it is a foot's guess across a long gap, and so worse than the other foot's word."""
    is_long = step.duration_s > BLIND_S and step.cov.item(0, 0) > REJOIN_COV[0, 0]
    return is_long and StepFlag.GAP in step.flags


def _knot_near(point: PointState, t_s: float) -> Knot | None:
    head = point.trail.head
    if t_s < head.t_s:
        return point.trail.at(t_s)
    return head if t_s - head.t_s < SILENT_S / 2 else None


def _left_behind(point: PointState, other: PointState, beside: Knot, step: Step) -> bool:
    """After a silence, whether the other foot has walked well beyond what this step covers."""
    if step.t_s - point.t_s < SILENT_S or (step.duration_s and point.trail.head.steps):
        return False
    then = other.trail.at(point.t_s)
    walked_m = beside.path_m - (then.path_m if then else 0.0)
    return walked_m > 2 * float(np.linalg.norm(step.delta[:3])) + LEFT_BEHIND_M


def _rejoin(joint: Joint, point: PointState, other: PointState, beside: Knot, step: Step) -> Step:
    """The other foot carried the agent, so this one starts again from beside it."""
    xyzyaw = joint.pose_then(other, beside)
    jump = between(joint.mean[point.states], xyzyaw)
    joint.gaussian.transform(point.states, other.states, joint.carry(other, xyzyaw), REJOIN_COV)
    xyzyaw[3] = joint.mean[point.first + 3] + jump[3]
    joint.put(point, xyzyaw)
    step = replace(step, delta=jump, cov=unseen_cov(max(step.t_s - point.t_s, SILENT_S)))
    point.trail.extend(step, jump.tolist(), step.cov)
    point.aligned = True
    return step
