"""What a robot tries when it makes no progress. One that does not apply returns None."""

from __future__ import annotations

import math

from clfcbf_ros.robot.base.desired import Decision, DesiredTwist, Motion
from clfcbf_ros.robot.behavior.context import Context, Recovery
from clfcbf_ros.robot.behavior.states import Recovering, approach_again, begin_manoeuvre, rest


def replan(context: Context, motion: Motion) -> Decision:
    """Search for another way, although the path looks clear."""
    context.replanner.force()
    context.progress.restart()
    return Decision("ok", reason="no progress, so trying another way")


def manoeuvre(context: Context, motion: Motion) -> Decision | None:
    """Have hybrid A* find a way on."""
    return begin_manoeuvre(context, motion, context.tuning.radius)


def keep_out(context: Context, motion: Motion) -> Decision:
    """Take the path to be closed just ahead, and replan."""
    if context.replans:
        context.replanner.keep_out(motion, motion.pose[:2], context.map.points)
    return replan(context, motion)


def look_around(context: Context, motion: Motion) -> Decision | None:
    """Turn once round, if it is unobserved space that holds the robot back."""
    tuning = context.tuning
    if motion.cause != "unseen" or not tuning.model.turns_in_place:
        return None
    rate = max(min(tuning.bend_rate, tuning.max_turn_rate), tuning.model.min_turn_rate)
    turn = Decision("ok", DesiredTwist((0.0, 0.0, rate), tuning.radius), "turning to look ahead")
    return context.enter(Recovering(context, turn, motion.time + math.tau / rate), motion)


def allow_for_pivot(context: Context, motion: Motion) -> Decision | None:
    """Approach the goal anew, if the base circles it because it turns about another point."""
    return approach_again(context, motion) if context.goal.is_circling(motion.pose) else None


def give_up(context: Context, motion: Motion) -> Decision:
    """Report "blocked", and start over after a rest."""
    context.stalls.clear()
    return rest(context, motion, "no progress, in several tries")


# For each stall in one place, the recoveries to try. The first that applies is used.
RECOVERIES: list[list[Recovery]] = [
    [allow_for_pivot, look_around, replan],
    [allow_for_pivot, look_around, manoeuvre, replan],
    [look_around, keep_out],
    [look_around, keep_out],
    [give_up],
]
