"""ROS 2, through the `rclpy` of the user's own ROS in a child process."""
