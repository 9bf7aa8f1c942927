"""ROS bags: MCAP files and rosbag2 folders. They need no ROS."""
