"""The rclpy shells. No other folder imports ROS."""
