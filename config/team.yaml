# A walker and a robot. Copy this, and keep the lines that you need.
agents:
  alice:
    # Where she stands, and the direction of her first strides. Left out, it is found by ranging.
    start: {x: 0, y: 0, z: 0, yaw: 0}
    points:                          # a sensor_msgs/Imu topic for each foot
      left: {imu: /alice/left/imu}
      right: {imu: /alice/right/imu}
    pressure: /alice/pressure        # sensor_msgs/FluidPressure, for height
  rover:
    points:
      base: {odometry: /rover/wheel_odom}
    radio: [0.2, 0, 0.5]             # m forward, left and up from its base
    pressure: /rover/pressure

anchors:                             # radios at known places
  door: [0, 5, 1.2]

ranging:
  noise: 0.3                         # m, the radio's typical error
  sources:
    - ranges                         # coop_loc/Range, which names both radios
    - {source: /uwb/rover_door, from: rover, to: door}   # sensor_msgs/Range, one topic a pair

live:
  ordering_window: 0.2               # s that the fusion waits for messages out of order
