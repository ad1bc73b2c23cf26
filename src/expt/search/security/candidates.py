"""Which choices are worth a variable in the programme, and at what price."""

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.measures.works.choices import Choices
from expt.search.security.rows import Candidates

# Added to a price, to choose between equals.
CHANGE = 0.01  # for all but the present choice
BESIDE_A_TIE = 0.5  # a tie that is replaced is still closed by one switch


def at_least_as_strong(choices: Choices, one: np.ndarray, other: np.ndarray) -> Bool[np.ndarray, " pairs"]:
    """Whether each choice for a line has no less rating and no more impedance than the other."""
    model = choices.model
    found = (model.max_current2[:, one] >= model.max_current2[:, other]).all(axis=0)
    return found & (model.r[2 * one] <= model.r[2 * other]) & (model.x[2 * one] <= model.x[2 * other])


class Shortlist:
    def __init__(self, choices: Choices) -> None:
        self.choices = choices
        self.is_beside = np.array([any(work and work.keep for work in each.works) for each in choices.choices])
        every = Candidates(np.arange(len(choices.edge)), choices.edge, choices.model.first_option)
        # Where fault levels have limits, the weaker may be the better.
        on_lines = np.flatnonzero(choices.is_line[choices.edge] & (not len(choices.model.least_impedance)))
        better, place = every.of(choices.edge[on_lines])
        worse = on_lines[place]
        is_pair = (choices.price[better] <= choices.price[worse]) & at_least_as_strong(choices, better, worse)
        is_pair &= (better < worse) | ~at_least_as_strong(choices, worse, better)
        self.better = better[is_pair]
        self.worse = worse[is_pair]

    def prices(
        self,
        closed: Bool[np.ndarray, " edges"],
        present: Int[np.ndarray, " edges"],
        offered: Float[np.ndarray, " choices"],
    ) -> Float[np.ndarray, " choices"]:
        price = offered + CHANGE + BESIDE_A_TIE * (self.is_beside & ~closed[self.choices.edge])
        price[present] -= CHANGE
        return price

    def candidates(
        self,
        present: Int[np.ndarray, " edges"],
        price: Float[np.ndarray, " choices"],
        is_free: Bool[np.ndarray, " edges"],
    ) -> Candidates:
        """The present choices and, on the free edges, those that no other outdoes. A fixed tap moves by one step."""
        choices = self.choices
        is_candidate = (price < np.inf) & is_free[choices.edge]
        is_candidate &= ~(np.abs(choices.fixed_position - choices.fixed_position[present][choices.edge]) > 1)
        is_candidate[self.worse[price[self.better] < price[self.worse] + 2 * CHANGE]] = False
        is_candidate[present] = True
        choice = np.flatnonzero(is_candidate)
        edge = choices.edge[choice]
        return Candidates(choice, edge, np.searchsorted(edge, np.arange(len(present) + 1)))
