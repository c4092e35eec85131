"""How everything is timed from Python. The timer, in Rust, has the same rule for repeats."""

import statistics
import time
from collections.abc import Callable, Iterable, Sequence, Sized
from dataclasses import dataclass
from typing import TypeVar

THREADS = 2
# A run is repeated until the runs have taken this long together, up to MAX_RUNS.
ENOUGH_SECONDS = 1.0
MAX_RUNS = 5
# A query of microseconds is timed in batches of about this long.
BATCH_SECONDS = 0.02

T = TypeVar("T")


@dataclass(frozen=True)
class Timing:
    """An answer, such as a count, and its least time. A peer that was cut off has no answer."""

    answer: int | None
    seconds: float


def timed(run: Callable[[], T]) -> tuple[T, float]:
    """What one run returns, and its seconds."""
    started = time.perf_counter()
    returned = run()
    return returned, time.perf_counter() - started


def best_with(run: Callable[[], T]) -> tuple[T, float]:
    """What `run` returns, and its least seconds. A run that returns `None` was cut off: it is
    the last, and counts only if it is also the first."""
    returned, seconds = timed(run)
    times = [seconds]
    while returned is not None and len(times) < MAX_RUNS and sum(times) <= ENOUGH_SECONDS:
        again, seconds = timed(run)
        if again is None:
            break
        times.append(seconds)
    return returned, min(times)


def best_of(run: Callable[[], int | None]) -> Timing:
    return Timing(*best_with(run))


def per_call(run: Callable[[T], Sized], arguments: Sequence[T]) -> Timing:
    """The rows that `run` gives for all of `arguments`, and its mean time for one."""
    whole = best_of(lambda: sum(len(run(argument)) for argument in arguments))
    return Timing(whole.answer, whole.seconds / len(arguments))


def in_batches(run: Callable[[], Sized]) -> Timing:
    """The rows of a very short query, and its mean time in the best batch."""
    once = best_of(lambda: len(run()))
    runs = int(BATCH_SECONDS / once.seconds) + 1
    batch = best_of(lambda: sum(len(run()) for _ in range(runs)))
    return Timing(once.answer, batch.seconds / runs)


def mean_seconds(timings: Iterable[Timing]) -> float:
    return statistics.geometric_mean(timing.seconds for timing in timings)
