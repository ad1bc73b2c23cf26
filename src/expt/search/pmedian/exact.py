"""The p-median problem as a mixed-integer programme, for HiGHS."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool

from expt.clock import Clock
from expt.problems.pmedian.model import Choice, Instance


class Answer(NamedTuple):
    choice: Choice | None
    bound: float  # over the plans that use only the given connections; inf if there is none
    proved: bool
    nodes: int


def solve(
    instance: Instance,
    links: Bool[np.ndarray, "points sites"],
    start: Choice | None,
    clock: Clock,
    limit_s: float = math.inf,
    max_nodes: int | None = None,
) -> Answer:
    """The best plan with connections among `links`. If only `case.count` sites have any, it is an assignment."""
    import highspy
    from scipy import sparse

    count = len(instance.weight)
    links[instance.existing, instance.existing] = True
    if start:
        links[np.arange(count), start.assignment] = links[start.medians, start.medians] = True
    point, site = np.nonzero(links)
    sites, column = np.unique(site, return_inverse=True)
    size, each = len(point), np.arange(len(point))
    is_assignment = len(sites) == instance.count

    def matrix(values: np.ndarray | float, rows: np.ndarray, height: int) -> sparse.csr_array:
        return sparse.csr_array((np.broadcast_to(values, size), (rows, each)), shape=(height, size))

    # Variables: each connection, then each site. Rows: blocks of [connections, sites], with their two limits.
    rows: list[tuple[list[Any], float, float]] = [
        ([matrix(1.0, point, count), None], 1, 1),
        ([None, np.ones((1, len(sites)))], instance.count, instance.count),
    ]
    if instance.is_capacitated:
        room = sparse.diags_array(np.minimum(instance.points.capacity, instance.room)[sites])
        rows.append(([matrix(instance.points.demand[point], column, len(sites)), -room], -np.inf, 0))
    if not is_assignment:
        rows.append(([sparse.eye_array(size), -matrix(1.0, column, len(sites)).T], -np.inf, 0))
    whole = sparse.block_array(
        [[part if part is None else sparse.coo_array(part) for part in parts] for parts, _, _ in rows], format="csc"
    )
    heights = [next(part for part in parts if part is not None).shape[0] for parts, _, _ in rows]

    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = whole.shape
    costs = instance.weight[point] * instance.points.distance[point, site]
    # HiGHS's tolerances are absolute, so the costs are brought to a size at which they do not matter.
    usual = (instance.cost(start) / count if start else 0) or costs.mean() or 1
    scale = 1.0 if 1 <= usual <= 1e6 else 2.0 ** round(math.log2(1000 / usual))
    model.col_cost_ = np.concatenate([scale * costs, np.zeros(len(sites))])
    model.col_lower_ = np.concatenate([np.zeros(size), instance.points.existing[sites] | is_assignment])
    model.col_upper_ = np.ones(whole.shape[1])
    _, lower, upper = zip(*rows, strict=True)
    model.row_lower_, model.row_upper_ = (np.repeat(np.array(limits, float), heights) for limits in (lower, upper))
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = whole.indptr, whole.indices, whole.data
    integer, real = highspy.HighsVarType.kInteger, highspy.HighsVarType.kContinuous
    model.integrality_ = [integer if instance.is_capacitated else real] * size + [integer] * len(sites)

    highs = highspy.Highs()
    options = {
        "output_flag": False,
        "mip_rel_gap": 0.0,
        "mip_abs_gap": 0.0,
        "time_limit": max(min(limit_s, clock.left_s), 0.01),
        "mip_feasibility_tolerance": 1e-9,
    }
    for name, value in (options | ({"mip_max_nodes": max_nodes} if max_nodes else {})).items():
        highs.setOptionValue(name, value)
    highs.passModel(model)
    if start:
        warm = highspy.HighsSolution()
        warm.col_value = np.concatenate([start.assignment[point] == site, np.isin(sites, start.medians)]).astype(float)
        highs.setSolution(warm)
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(clock.due()))
    highs.run()

    info, status, choice = highs.getInfo(), highs.getModelStatus(), start
    if status == highspy.HighsModelStatus.kInfeasible:
        return Answer(start, math.inf if start is None else 0.0, start is None, 0)
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        values = np.array(highs.getSolution().col_value)
        found = instance.nearest(sites[values[size:] > 0.5])
        if instance.is_capacitated:
            found.assignment[point[values[:size] > 0.5]] = site[values[:size] > 0.5]
        choice = (
            found if instance.fits(found) and (start is None or instance.cost(found) < instance.cost(start)) else start
        )
    bound = info.mip_dual_bound / scale if math.isfinite(info.mip_dual_bound) else 0.0
    return Answer(choice, bound, status == highspy.HighsModelStatus.kOptimal, max(info.mip_node_count, 0))
