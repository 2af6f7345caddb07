"""What BISN's ROS 2 nodes share."""
