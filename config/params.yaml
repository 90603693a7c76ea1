# ROS parameters override the team file's settings of the same names, and are read at the start.
#
#   ros2 launch coop_loc team.launch.py team:=team.yaml params:=params.yaml
#   coop-loc live team.yaml --ros-args --params-file params.yaml
#
# `ros2 param describe NODE NAME` gives each one's meaning, unit and range.

/**/fusion:
  ros__parameters:
    live:
      ordering_window: 0.5   # s; a slow mesh needs longer than the default
      stale_after: 5.0       # s of silence before an agent is greyed out
      checkpoint_period: 5.0 # s
    ranging:
      noise: 0.2             # m, the radio's typical error

# An agent's node has the agent's name.
/**/rover:
  ros__parameters:
    publish_tf: false        # the robot's own driver publishes odom -> base_link
    odom_frame: odom
    base_frame: base_link

# A point's node is AGENT_POINT.
/**/alice_left:
  ros__parameters:
    clock_offset: 0.0        # s, added to this IMU's stamps
    gyro_unit: rad/s
