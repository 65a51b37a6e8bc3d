"""The ``clfcbf`` command. Each subcommand imports what it needs only once it runs."""

from clfcbf_ros.cli.group import main

__all__ = ["main"]
