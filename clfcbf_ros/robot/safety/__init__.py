"""The last word on every command: the velocity filter and the stop check."""
