"""Bring a found pose into the joint state, with the errors that it inherits from the team."""

import numpy as np

from coop_loc.fusion.gaussian import indices
from coop_loc.fusion.joint import Joint, feet_apart_cov
from coop_loc.fusion.members import Member, Standing
from coop_loc.fusion.placement.gathering import body_xyzyaw
from coop_loc.fusion.placement.search import Found
from coop_loc.fusion.prediction import predict
from coop_loc.geometry import lever, rotation

CAUTION = 2.0
"""On the fit's covariance: it was taken at the first moment that it looked sharp."""


def join(joint: Joint, member: Member, found: Found) -> None:
    here, turn_rad = body_xyzyaw(joint, member), found.pose[3]
    for point in member.points:
        from_body = joint.mean[point.states] - [*here[:3], 0.0]
        joint.put(point, found.pose + rotation(turn_rad) @ from_body)
    own = np.concatenate([point.states for point in member.points])
    to_points = np.vstack([lever(joint.mean[p.states] - found.pose) for p in member.points])

    # The fit is linear in its ends' errors: d pose = -inv(A' W A) A' W B d state.
    rows = np.zeros((len(found.observations), len(joint.mean)))
    weights = found.weights.copy()
    for k, observation in enumerate(found.observations):
        prediction = predict(joint, observation)
        np.add.at(rows[k], prediction.states, prediction.row)
        weights[k] /= 1 + (prediction.error_m / (3 * observation.noise_m)) ** 4
    by_pose = rows[:, own] @ to_points
    rows[:, own] = 0.0
    information = (by_pose.T * weights) @ by_pose
    pull = (by_pose.T * weights) @ rows

    # Ranges say little of height. That rests on sharing a floor, and so shares a peer's error.
    floor_information = max(1 / found.cov[2, 2] - information[2, 2], 1e-2)
    information[2, 2] += floor_information
    ends = (end for o in found.observations for end in (o.a, o.b))
    peer = next((end for end in ends if isinstance(end, Member) and end is not member), None)
    if peer:
        pull[2, peer.points[0].first + 2] -= floor_information
    sources = indices(np.flatnonzero(pull.any(axis=0)).tolist() or [joint.layout.scale])
    inherited = -np.linalg.solve(information + 1e-9 * np.eye(4), pull[:, sources])

    noise = to_points @ (CAUTION * found.cov + _drift_since(member, found)) @ to_points.T
    if len(member.points) == 2:
        noise += feet_apart_cov(askew=True)
    joint.gaussian.transform(own, sources, to_points @ inherited, noise)
    member.standing, member.height_doubt_m2 = Standing.PLACED, found.height_doubt_m2


def _drift_since(member: Member, found: Found) -> np.ndarray:
    """The fit holds for the middle of the evidence; the heading has drifted since."""
    knots = [o.sightings[o.b is member][0] for o in found.observations]
    yaw_vars = [point.trail.head.yaw_var_rad2 - knot.yaw_var_rad2 for point, knot in knots]
    return np.diag([0.0, 0.0, 0.0, np.average(yaw_vars, weights=found.weights)])
