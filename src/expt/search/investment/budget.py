"""The years in which to do given works, each by its deadline, under a yearly budget."""

import numpy as np
from jaxtyping import Float, Int
from scipy.optimize import LinearConstraint, milp

MAX_NODES = 200  # of branch and bound: no time limit, so that the answer does not depend on the machine
OVERSPENDING = 1000.0  # the cost of a unit above the budget in the last year. Earlier it costs more


def build_years(
    price: Float[np.ndarray, " works"],
    deadline: Int[np.ndarray, " works"],
    room: Float[np.ndarray, " years"],
    discount: Float[np.ndarray, " years"],
) -> Int[np.ndarray, " works"]:
    """The year of each, for the least present value. With too little room, the excess comes as late as it can."""
    years = len(room)
    work, year = np.nonzero(np.arange(years) <= deadline[:, None])
    scale = max(price.max(), 1.0)
    spent = np.zeros((years, len(work)))
    spent[year, np.arange(len(work))] = price[work] / scale
    once = np.arange(len(price))[:, None] == work
    lateness = 1 + 1e-4 * np.arange(years)[::-1]  # with no interest, later is still better
    found = milp(
        np.append((discount * lateness) @ spent, OVERSPENDING * (years - np.arange(years))),
        integrality=np.append(np.ones(len(work)), np.zeros(years)),
        bounds=(0, np.append(np.ones(len(work)), np.full(years, np.inf))),
        constraints=[
            LinearConstraint(np.hstack([once, np.zeros((len(price), years))]), 1, 1),
            LinearConstraint(np.hstack([spent, -np.eye(years)]), ub=room / scale),
        ],
        options={"node_limit": MAX_NODES},
    )
    return deadline if found.x is None else year[found.x[: len(work)] > 0.5]
