"""Planning the parts of a large network side by side. A part's plan does not depend on the number of cores."""

import os
from collections.abc import Callable, Sequence

from expt.networks.parts import Part
from expt.search import Found, side_by_side
from expt.watch import Watch

MOST_AT_ONCE = 8  # each takes up to 0.3 GB


def apart(plan: Callable[[Part, Watch], Found], parts: Sequence[Part], watch: Watch) -> list[Found]:
    """Each part gets an equal share of the time that is left."""
    at_once, compiled_s, done = min(os.cpu_count() or 1, MOST_AT_ONCE), watch.compile_s, list[Part]()

    def one(number: int, part: Part) -> Found:
        own = Watch(watch.left_s * min(at_once / (len(parts) - number), 1), watch.interrupt)
        found = plan(part, own)
        watch.compile_s = max(watch.compile_s, compiled_s + own.compile_s)
        done.append(part)
        watch.progress(len(done) / len(parts), float("nan"))
        return found

    return side_by_side(one, parts, at_once)


def together(design: object, of_parts: Sequence[Found]) -> Found:
    """What was found for the parts, as of this plan for the whole."""
    evaluations = sum(each.evaluations for each in of_parts)
    return Found(design, evaluations, within_bounds=all(each.within_bounds for each in of_parts))
