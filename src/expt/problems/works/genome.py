"""Which edges have a gene, how likely works are on each in the prior, and the arrays of the fast price."""

import numpy as np
from jaxtyping import Bool, Float

from expt.measures.works.choices import Choices
from expt.measures.works.emergencies import Emergencies, Further
from expt.measures.works.sites import Sites
from expt.networks.topology import on_the_way
from expt.operation.assessment import Assessment
from expt.operation.criteria import OVERLOAD, Criteria
from expt.problems.works import fast, fast_outages
from expt.problems.works.model import Model

SUSPECT_SHARE = 0.15  # of the plans in the prior that do works on the way to a bus out of band
OVERLOADED_SHARE = 0.8  # and on an overloaded branch


def _shares(instance: Sites, today: Assessment, usual: float) -> Float[np.ndarray, " sites"]:
    """The share of the plans in the prior that do works at each site."""
    is_line = instance.is_line
    forest = today.states[0].flow.forest
    share = np.where(is_line, min(usual, SUSPECT_SHARE), SUSPECT_SHARE)
    suspects = on_the_way(forest, [each.element for each in today.violations if each.kind != OVERLOAD])
    share[suspects] = np.where(is_line[suspects], SUSPECT_SHARE, OVERLOADED_SHARE)
    for finding in today.outages.failing if today.outages else []:
        ties = [tie[0] for tie in finding.outage.ties]
        suspects = on_the_way(forest, instance.grid.lines.ends[ties].ravel().tolist())
        share[[*suspects, *ties]] = SUSPECT_SHARE
    share[today.overloaded()] = OVERLOADED_SHARE
    return share


def arrays_of(
    choices: Choices,
    closed: Bool[np.ndarray, " edges"],
    model: Model,
    searched: Criteria,
    today: Assessment,
    further: Further,
) -> fast.Arrays:
    """Every genome has these edges closed."""
    tree = choices.tree(closed)
    paid = tree.arc[1:] // 2
    outages = None
    if searched.security:
        emergencies = Emergencies(choices, searched)
        outages = fast_outages.outages_of(emergencies, closed, further)
        paid = np.append(paid, emergencies.ties(closed, tree))
    is_optional = choices.is_route & ~closed
    gene_edge = paid[(np.diff(choices.model.first_option) + is_optional)[paid] > 1]
    share = _shares(choices.instance, today, model.expected_works / len(tree.arc))
    on_lines = choices.is_line[choices.edge]
    parts = np.column_stack([choices.price * on_lines, choices.price.round(4) * ~on_lines])
    return fast.Arrays(
        model=choices.model,
        tree=tree,
        paid=paid,
        gene_edge=gene_edge,
        is_optional=is_optional[gene_edge],
        is_feeding=(choices.is_route & closed)[gene_edge],
        parts=np.vstack([parts, [0, 0]]),
        switching_price=choices.switching_price(closed),
        unfed=float((choices.instance.grid.in_use & (tree.node_of[:-1] == 0)).sum()),
        penalty=float(model.penalty),
        used_share=np.array([share[choices.members[each]].max() for each in gene_edge] or [0.5]),
        outages=outages,
    )
