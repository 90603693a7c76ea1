# The motion of one point (a foot, or a robot's base) since its previous step.

uint16 FLAG_GAP=1            # samples were missing during this step
uint16 FLAG_GYRO_CLIPPED=2   # the gyro reached the end of its range
uint16 FLAG_ACCEL_CLIPPED=4  # the accelerometer reached the end of its range
uint16 FLAG_NO_STANCE=8      # the step was ended without the foot coming to rest
uint16 FLAG_RESTARTED=16     # the first step after its source started again or was reset
uint16 FLAG_ALIGNMENT=32     # no motion: the turn from the starting heading to the foot's own,
                             # known after the first strides; only a point's first one counts

builtin_interfaces/Time stamp  # end of the step: the last instant of the stance
string agent
string point
uint64 source_id  # changes when the publisher of this point's steps restarts
uint32 seq        # counts this point's steps from 0 within one source_id

# In the level frame of the previous step: z up, x along that step's heading.
float64[3] displacement  # x, y, z in m
float64 heading_change   # rad, anticlockwise about z

# Upper triangle of the covariance of (x, y, z, yaw), by rows, in m^2, m rad and rad^2:
# xx xy xz xyaw yy yz yyaw zz zyaw yawyaw
float64[10] covariance

uint16 flags      # FLAG_* values, or-ed; the covariance already allows for them
float32 duration  # s of motion that this step covers, up to stamp; 0: all since the previous step
float32 stance    # s at the end of the step for which the point stood still; 0: none or unknown
float64 held      # s past stamp that the agent kept this step back, waiting for the first strides
