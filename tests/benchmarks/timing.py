"""Time two pieces of work in turns, and write the result as a row of the report."""

import time
from dataclasses import dataclass

import numpy as np

LIMIT = 6.0  # seconds after which HiGHS is stopped on an extensive form, unless ours took nearly as long
MARGIN = 1.5  # then it gets this many times our time
REPEATS = 7  # of our side in one turn, at most, while that takes under a share of the reference's time
REPEAT_SHARE = 0.25
MIN_TURNS = 3
MAX_TURNS = 25
ENOUGH = 0.4  # seconds of turns, after which no more than MIN_TURNS are taken
PATIENCE = 6.0  # and after which two will do
TOO_LONG = 15.0  # or even one, which is long enough to even out the noise


class Settings:
    clock = time.perf_counter
    quick = False  # one turn where work takes long


@dataclass
class Race:
    """Median seconds of each side, and what each returned last."""

    ours: float
    reference: float
    turns: int
    our_answer: object
    their_answer: object


def timed(work):
    start = Settings.clock()
    answer = work()
    return Settings.clock() - start, answer


def race(ours, reference, scale=1.0, least_turns=1):
    """Run both in turns, so that a slow spell of the machine hits both. ``scale`` multiplies the reference.

    ``reference`` gets the seconds that it may take. If it returns NaN, it was stopped: once is enough.
    """
    our_times = []
    their_times = []
    their_answer = 0.0
    turns = 0
    while turns < least_turns or not _enough(turns, sum(our_times) + sum(their_times)):
        turns += 1
        for _ in range(_repeats(our_times, their_times)):
            seconds, our_answer = timed(ours)
            our_times.append(seconds)
        if not was_stopped(their_answer):
            seconds, their_answer = timed(lambda: reference(max(LIMIT, MARGIN * our_times[0])))
            their_times.append(seconds)
    medians = float(np.median(our_times)), scale * float(np.median(their_times))
    return Race(*medians, turns, our_answer, their_answer)


def _repeats(our_times, their_times):
    """Short work is timed more often, since one slow spell would otherwise decide its median."""
    if not their_times:
        return 1
    return int(np.clip(REPEAT_SHARE * their_times[-1] / our_times[-1], 1, REPEATS))


def was_stopped(answer):
    return isinstance(answer, float) and np.isnan(answer)


def _enough(turns, seconds):
    if turns and seconds > TOO_LONG:
        return True
    if Settings.quick:
        return turns >= MAX_TURNS or seconds > ENOUGH
    return (
        turns >= MAX_TURNS or (turns >= MIN_TURNS and seconds > ENOUGH) or (turns >= 2 and seconds > PATIENCE)
    )


def row(name, value, unit, result=None, at_least=None, at_most=None, **more):
    """If the reference was stopped, ``value`` understates the gain."""
    met = None
    if at_least is not None or at_most is not None:
        met = bool((at_least is None or value >= at_least) and (at_most is None or value <= at_most))
    stopped = bool(result and was_stopped(result.their_answer))
    if stopped and not met:
        met = None  # the reference might have taken long enough
    return {
        "name": name,
        "ours": result and result.ours,
        "reference": result and result.reference,
        "unit": unit,
        "value": float(value),
        "at_least": at_least and round(at_least, 3),
        "at_most": at_most,
        "met": met,
        "turns": result and result.turns,
        "stopped": stopped,
        **more,
    }


def times_faster(name, result, **more):
    return row(name, result.reference / result.ours, "times faster", result, **more)


def times_as_long(name, result, **more):
    return row(name, result.ours / result.reference, "times as long", result, **more)
