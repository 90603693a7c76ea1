# One point's part of a Correction.

string point

# Counts of the steps of one StepDelta.source_id. Each is the seq of the first step not covered.
uint64 source_id
uint32 received  # the agent sends later steps again
uint32 fused     # the pose includes these; the agent adds later steps to it
uint32 saved     # a checkpoint holds these; the agent may forget them

# The stamp of the last step received from any source, for an agent that has restarted; 0: none.
builtin_interfaces/Time received_until

builtin_interfaces/Time stamp  # of the last step in the pose, on the steps' clock; 0: none yet
float64[4] pose                # x, y, z in m and yaw in rad, in the map frame
float64[10] covariance         # of pose, laid out as StepDelta.covariance
