"""Plants, the CLF, barriers, the scenario and its file."""
