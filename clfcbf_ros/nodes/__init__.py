"""The ROS 2 nodes: messages in, one call into the core, messages out."""
