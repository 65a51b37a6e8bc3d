"""Messages to commands, without ROS: the control loop of the node and of replay."""
