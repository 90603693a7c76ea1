# From one agent to the fusion: which steps it can send again, and where it believes it is.
# Each message stands alone, so any may be lost.

string agent
uint64 source_id  # that of its StepDelta messages
uint64 run_id     # of the last Correction that it used; 0: none
PointStatus[] points

# The body after the last step, as x, y, z in m and yaw in rad, in two frames.
string odom_frame       # empty: the agent has no odometry yet, and odom means nothing
float64[4] odom         # in odom_frame
bool placed             # false: pose and covariance mean nothing
float64[4] pose         # in the map frame
float64[10] covariance  # of pose, laid out as StepDelta.covariance
