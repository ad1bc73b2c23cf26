"""The p-median problem as a mixed-integer programme, for HiGHS."""

import math
from typing import NamedTuple

import highspy
import numpy as np
from jaxtyping import Bool, Int
from scipy import sparse

from expt.clock import Clock
from expt.problems.pmedian.model import Choice, Instance


class Answer(NamedTuple):
    choice: Choice | None
    bound: float  # over the plans that use only the given connections; inf if there is none
    proved: bool
    nodes: int  # of branch and bound


class Variables(NamedTuple):
    """One for each connection, which is 1 if it is used; then one for each site, which is 1 at a median."""

    point: Int[np.ndarray, " connections"]
    site: Int[np.ndarray, " connections"]
    sites: Int[np.ndarray, " sites"]  # those that have a connection
    place: Int[np.ndarray, " connections"]  # of its site among `sites`

    def values(self, choice: Choice) -> np.ndarray:
        is_used = choice.assignment[self.point] == self.site
        return np.concatenate([is_used, np.isin(self.sites, choice.medians)]).astype(float)

    def choice(self, instance: Instance, values: np.ndarray) -> Choice:
        is_used, is_median = np.split(values > 0.5, [len(self.point)])
        found = instance.nearest(self.sites[is_median])
        if instance.is_capacitated:
            found.assignment[self.point[is_used]] = self.site[is_used]
        return found


class Constraints(NamedTuple):
    """Some rows of the programme: their coefficients on each kind of variable, and their limits."""

    on_connections: sparse.sparray
    on_sites: sparse.sparray
    lower: float
    upper: float


def _variables(instance: Instance, links: Bool[np.ndarray, "points sites"], start: Choice | None) -> Variables:
    """The programme's variables: these links, and those that the existing medians and the start need."""
    links[instance.existing, instance.existing] = True
    if start:
        links[np.arange(len(links)), start.assignment] = True
        links[start.medians, start.medians] = True
    point, site = np.nonzero(links)
    sites, place = np.unique(site, return_inverse=True)
    return Variables(point, site, sites, place)


def _constraints(instance: Instance, variables: Variables) -> list[Constraints]:
    points = len(instance.weight)
    connections = len(variables.point)
    sites = len(variables.sites)
    column = np.arange(connections)
    of_point = sparse.csr_array((np.ones(connections), (variables.point, column)), shape=(points, connections))
    of_site = sparse.csr_array((np.ones(connections), (variables.place, column)), shape=(sites, connections))

    one_median_each = Constraints(of_point, sparse.csr_array((points, sites)), 1, 1)
    all_sites = sparse.csr_array(np.ones((1, sites)))
    so_many_medians = Constraints(sparse.csr_array((1, connections)), all_sites, instance.count, instance.count)
    found = [one_median_each, so_many_medians]
    if instance.is_capacitated:
        demand = sparse.csr_array((instance.points.demand[variables.point], (variables.place, column)), of_site.shape)
        capacity = sparse.diags_array(np.minimum(instance.points.capacity, instance.room)[variables.sites])
        found.append(Constraints(demand, -capacity, -np.inf, 0))
    if sites != instance.count:  # a connection needs a median at its site
        found.append(Constraints(sparse.eye_array(connections), -of_site.T, -np.inf, 0))
    return found


def _programme(instance: Instance, variables: Variables, costs: np.ndarray) -> highspy.HighsLp:
    blocks = _constraints(instance, variables)
    matrix = sparse.block_array(
        [[sparse.coo_array(block.on_connections), sparse.coo_array(block.on_sites)] for block in blocks], format="csc"
    )
    heights = [block.on_sites.shape[0] for block in blocks]
    connections = len(variables.point)
    sites = len(variables.sites)
    must_be_median = instance.points.existing[variables.sites] | (sites == instance.count)
    integer = highspy.HighsVarType.kInteger
    of_connection = integer if instance.is_capacitated else highspy.HighsVarType.kContinuous

    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = np.concatenate([costs, np.zeros(sites)])
    model.col_lower_ = np.concatenate([np.zeros(connections), must_be_median])
    model.col_upper_ = np.ones(connections + sites)
    model.row_lower_ = np.repeat([float(block.lower) for block in blocks], heights)
    model.row_upper_ = np.repeat([float(block.upper) for block in blocks], heights)
    model.a_matrix_.start_ = matrix.indptr
    model.a_matrix_.index_ = matrix.indices
    model.a_matrix_.value_ = matrix.data
    model.integrality_ = [of_connection] * connections + [integer] * sites
    return model


def _scale(instance: Instance, costs: np.ndarray, start: Choice | None) -> float:
    """A factor that brings the costs to a size at which HiGHS's tolerances, which are absolute, do not matter."""
    usual = instance.cost(start) / len(instance.weight) if start else 0
    usual = usual or costs.mean() or 1
    return 1.0 if 1 <= usual <= 1e6 else 2.0 ** round(math.log2(1000 / usual))


def _highs(clock: Clock, limit_s: float, max_nodes: int | None) -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("mip_abs_gap", 0.0)
    highs.setOptionValue("mip_feasibility_tolerance", 1e-9)
    highs.setOptionValue("time_limit", max(min(limit_s, clock.left_s), 0.01))
    if max_nodes:
        highs.setOptionValue("mip_max_nodes", max_nodes)
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(clock.due()))
    return highs


def solve(
    instance: Instance,
    links: Bool[np.ndarray, "points sites"],
    start: Choice | None,
    clock: Clock,
    limit_s: float = math.inf,
    max_nodes: int | None = None,
) -> Answer:
    """The best plan with connections among `links`. If only `instance.count` sites have any, it is an assignment."""
    variables = _variables(instance, links, start)
    costs = instance.weight[variables.point] * instance.points.distance[variables.point, variables.site]
    scale = _scale(instance, costs, start)
    programme = _programme(instance, variables, scale * costs)
    highs = _highs(clock, limit_s, max_nodes)
    highs.passModel(programme)
    if start:
        warm_start = highspy.HighsSolution()
        warm_start.col_value = variables.values(start)
        highs.setSolution(warm_start)
    highs.run()

    info = highs.getInfo()
    status = highs.getModelStatus()
    if status == highspy.HighsModelStatus.kInfeasible:
        return Answer(start, math.inf if start is None else 0.0, start is None, 0)
    best = start
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        found = variables.choice(instance, np.array(highs.getSolution().col_value))
        if instance.fits(found) and (start is None or instance.cost(found) < instance.cost(start)):
            best = found
    bound = info.mip_dual_bound / scale if math.isfinite(info.mip_dual_bound) else 0.0
    return Answer(best, bound, status == highspy.HighsModelStatus.kOptimal, max(info.mip_node_count, 0))
