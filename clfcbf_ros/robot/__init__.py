"""A differential-drive robot with a lidar: scans in, velocity commands out."""
