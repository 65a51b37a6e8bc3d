"""Where the CLF is centred: beyond the next waypoint of a free route, or aside from what moves."""

from clfcbf_ros.control.routing.route import Guide, guide_for

__all__ = ["Guide", "guide_for"]
