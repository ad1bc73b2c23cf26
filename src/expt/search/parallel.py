"""Searching in threads: several chains on one network, or the parts of a large one."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from expt.clock import Clock
from expt.search import Found

CHAINS = 2  # searches at once: fixed, since the plan must not depend on the number of cores
MAX_PARTS_AT_ONCE = 8  # each takes up to 0.3 GB
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def in_parallel(work: Callable[[int, Item], Outcome], items: Sequence[Item], threads: int = CHAINS) -> list[Outcome]:
    """`work(number, item)` for each item, in threads: compiled kernels let go of Python's lock."""
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, range(len(items)), items))


def plan_parts(
    plan: Callable[[Item, Clock], Outcome], parts: Sequence[Item], clock: Clock, max_threads: int = MAX_PARTS_AT_ONCE
) -> list[Outcome]:
    """What `plan` finds for each part, in an equal share of the time that is left."""
    threads = min(os.cpu_count() or 1, max_threads)
    compiled_s = clock.compile_s
    done: list[Item] = []

    def plan_one(number: int, part: Item) -> Outcome:
        share = min(threads / (len(parts) - number), 1)
        own = Clock(clock.left_s * share, clock.interrupt)
        found = plan(part, own)
        clock.compile_s = max(clock.compile_s, compiled_s + own.compile_s)
        done.append(part)
        clock.progress(len(done) / len(parts), math.nan)
        return found

    return in_parallel(plan_one, parts, threads)


def joined(design: object, of_parts: Sequence[Found]) -> Found:
    """What was found for the parts, as of this plan for the whole."""
    evaluations = sum(each.evaluations for each in of_parts)
    return Found(design, evaluations, within_bounds=all(each.within_bounds for each in of_parts))
