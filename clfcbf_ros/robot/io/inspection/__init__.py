"""What is wrong with a robot's data, for ``doctor --live`` and for ``replay`` alike."""
