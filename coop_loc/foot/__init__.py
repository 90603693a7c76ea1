"""IMU samples to steps."""
