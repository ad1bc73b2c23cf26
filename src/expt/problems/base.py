"""What every problem offers to solvers and to reports."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Key

from expt.compilation import Array, ArrayLike, jax, jitted, jnp, on_device
from expt.errors import Message
from expt.forking import refuse_if_forked
from expt.formats.sources import Source
from expt.networks.coordinates import Frame
from expt.networks.reading import Reading
from expt.released.methods import CostNames, EvaluationNames, ProblemNames
from expt.settings import Settings

Design = TypeVar("Design")  # a plan by indices into the network, as searches handle it
Plan = dict[str, Any]  # a plan by the user's ids, as result.json holds it
Encoding = Literal["compact", "paper"]
Genes = Float[Array, "population genes"]
BELOW_ONE = 1 - 2.0**-40


class Batch(NamedTuple):
    """A population and its prices."""

    genes: Genes
    parts: Float[Array, "population parts"]
    penalty: Float[Array, " population"]  # 0 if, and only if, the plan is feasible

    @property
    def cost(self) -> Float[Array, " population"]:
        return self.parts.sum(axis=-1) + self.penalty


@dataclass(frozen=True)
class Evaluation(EvaluationNames):
    """A plan's price and violations, found in plain NumPy, apart from the search's fast price."""

    costs: dict[str, float]
    enforced: list[str]  # the violations of limits that the cost model enforces
    reported: list[str] = field(default_factory=list)  # and of those that it only reports
    measures: dict[str, Any] = field(default_factory=dict)

    @property
    def total(self) -> float:
        return sum(self.costs.values())

    @property
    def feasible(self) -> bool:
        return not self.enforced


class Headings(NamedTuple):
    """The headings of a report's two main lists."""

    actions: str = "The plan"
    violations: str = "What stands in the way"


class Letter(NamedTuple):
    """A page for someone who is to see only their own part of a result."""

    name: str
    title: str
    answer: str
    paragraphs: list[str]
    tables: dict[str, pd.DataFrame]  # by caption
    terms: list[str]  # what it assumes, and what it leaves out


class Searchable(ABC):
    """What a solver may call: prices, samples and hints.

    It is a pytree of `arrays` and `form` alone. Inside jit nothing else is there, which is what lets two
    problems of the same sizes share compiled code.
    """

    parts: ClassVar[tuple[str, ...]]
    numpy_arrays: Any  # a NamedTuple of arrays
    form: Any  # hashable: what shapes the compiled code
    n_genes: int

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()

        def flatten(problem: Searchable) -> tuple[tuple[Any], tuple[Any, int]]:
            return (problem.arrays,), (problem.form, problem.n_genes)

        def rebuild(static: tuple[Any, int], leaves: tuple[Any]) -> Searchable:
            problem = object.__new__(cls)
            problem.form, problem.n_genes = static
            problem.arrays = leaves[0]
            return problem

        jax.tree_util.register_pytree_node(cls, flatten, rebuild)

    @cached_property
    def arrays(self) -> Any:
        """The same as JAX's. A subclass may set them itself, and then needs no `numpy_arrays`."""
        return on_device(self.numpy_arrays)

    # The fast path: these can be called inside jit.

    @abstractmethod
    def price(self, genes: Genes) -> Batch:
        """The cost parts and the penalty of each genome. Genes must lie in [0, 1)."""

    def cost(self, genes: Float[ArrayLike, "*population genes"]) -> Float[Array, "*population"]:
        """Penalised costs, jitted. Genes outside [0, 1) count as the nearest bound."""
        return _cost(self, self._checked(genes))

    def sample(self, key: Key[Array, ""], count: int) -> Genes:
        """Genomes drawn from the prior."""
        refuse_if_forked()
        return _sample(self, key, count)

    def _checked(self, genes: ArrayLike) -> Array:
        refuse_if_forked()
        shape = np.shape(genes)
        if not shape or shape[-1] != self.n_genes:
            raise ValueError(f"genes has shape {shape}; its last axis must have {self.n_genes} entries")
        return genes if isinstance(genes, jax.Array) else jnp.asarray(np.asarray(genes, float))

    # Hints for the general solvers, also inside jit. Each default ignores the problem.

    def options(self) -> Int[np.ndarray, " genes"]:
        """How many choices each gene stands for, in equal parts of [0, 1); 0 where it is continuous."""
        return np.zeros(self.n_genes, int)

    def from_prior(self, uniform: Genes) -> Genes:
        """Map uniform draws, gene by gene and keeping their order, to draws from the prior."""
        return uniform

    def neighbours(self, choice: Int[Array, " genes"], width: int) -> Bool[Array, "genes width"]:
        """The options that lie next to the chosen ones."""
        return jnp.abs(jnp.arange(width) - choice[:, None]) <= 1

    def standing_cost(self) -> Float[Array, ""]:
        """What doing nothing costs."""
        return jnp.asarray(jnp.inf)

    def traits(self, batch: Batch) -> Float[Array, "population traits"]:
        """The distance between two genomes is the sum of the differences in their traits."""
        return batch.genes


class Reportable(ProblemNames, ABC, Generic[Design]):
    """What a report may call: a plan by the user's ids, its price, its tables and its words."""

    name: ClassVar[str]
    drawing: ClassVar[str]  # its module in output/maps
    headings: ClassVar[Headings] = Headings()
    table_names: ClassVar[tuple[str, ...]] = ()  # of its own tables, so that a clash is seen before the search
    unit: str
    scenario: int | None = None  # how many it places, whether the user or the network has said so

    def coordinate_frame(self) -> Frame | None:
        """That of the network's coordinates, if it has any."""
        return None

    @abstractmethod
    def standing(self) -> Design:
        """The network as it stands."""

    @abstractmethod
    def describe(self, design: Design) -> Plan:
        """The plan by the user's ids, as result.json holds it."""

    @abstractmethod
    def parse(self, plan: object, subject: str) -> Design:
        """The reverse of `describe`. Raises InputError with every error, under the name `subject`."""

    @abstractmethod
    def evaluate(self, design: Design) -> Evaluation:
        """The plan's price and violations in plain NumPy, apart from the fast price."""

    @abstractmethod
    def tables(self, design: Design) -> dict[str, pd.DataFrame]:
        """The tables of the run folder, by name."""

    @abstractmethod
    def actions(self, design: Design) -> list[str]:
        """What to do, in a few sentences."""

    def remarks(self, design: Design) -> list[str]:
        """Violations of the final plan beyond those that `evaluate` tests. They make no plan infeasible."""
        return []

    def answer(self, design: Design) -> str:
        """The outcome in a sentence, where the total is not that."""
        return ""

    def assumptions(self) -> list[str]:
        """The prices on which a total rests, where they depend on the input and not on the cost alone."""
        return []

    def consequences(self, design: Design) -> list[str]:
        """Sentences on the network after the plan, which follow the total."""
        return []

    def caveats(self, design: Design) -> list[str]:
        """Notes on what was assumed or not studied, that bear on this plan."""
        return []

    def next_steps(self, design: Design) -> list[Message]:
        """What to run next: each is a purpose, with the overrides for it."""
        return []

    def letters(self, design: Design) -> list[Letter]:
        """The pages to write beside the report."""
        return []

    def obstacles(self) -> list[str]:
        """Proofs, where one is at hand, that no plan can be feasible."""
        return []


class Problem(Searchable, Reportable[Design]):
    """A network under a cost model that has something to choose. A genome stands for a plan."""

    def plan(self, genome: Float[ArrayLike, " genes"]) -> Plan:
        """The plan that a genome stands for."""
        return self.describe(self.decode(np.asarray(_inside(self._checked(genome)))))

    @abstractmethod
    def decode(self, genome: Float[np.ndarray, " genes"]) -> Design:
        """The design that a genome stands for."""

    def encode(self, design: Design) -> Float[np.ndarray, " genes"]:
        """The reverse of `decode`. Only a problem that is searched by `search.choices` needs it."""
        raise NotImplementedError(f"{type(self).__name__} needs a polish of its own, or an encode")


# Given what builds each of some problems, and a share of the time that is left, it returns the design of each.
PlanEach = Callable[[Sequence[Callable[[], Reportable]], float], list[Any]]


class Series(Reportable[Design]):
    """A question that is answered by planning several problems in turn, with any solver that takes those."""

    each: ClassVar[type[Reportable]]

    @abstractmethod
    def answered(self, plan: PlanEach) -> Design:
        """The design, from those that `plan` gives for its problems."""


def mostly_none(uniform: Genes, used_share: Float[Array, "#genes"], options: int | np.ndarray) -> Genes:
    """A prior in which a gene takes its first option, but for `used_share` of the draws."""
    unused_share = 1 - used_share
    first_width = 1 / options  # of the first option, in [0, 1)
    unused = uniform / unused_share * first_width
    used = first_width + (uniform - unused_share) / used_share * (1 - first_width)
    genes = jnp.where(uniform < unused_share, unused, used)
    return jnp.minimum(genes, BELOW_ONE)


def _inside(genes: Array) -> Array:
    return jnp.clip(jnp.asarray(genes, float), 0, BELOW_ONE)


@jitted
def _cost(problem: Searchable, genes: Array) -> Array:
    population = _inside(genes).reshape(int(np.prod(genes.shape[:-1])), problem.n_genes)
    cost = problem.price(population).cost.reshape(genes.shape[:-1])
    return jnp.where(jnp.isnan(genes).any(axis=-1), jnp.inf, cost)


def _drawn(problem: Searchable, key: Key[Array, ""], count: int) -> Genes:
    return problem.from_prior(jax.random.uniform(key, (count, problem.n_genes)))


_sample = jitted(_drawn, 2)


class Cost(CostNames, Settings):
    """An option of the `cost` group: the numbers of a model, and the problem that they make."""

    problem: ClassVar[type[Reportable]]
    takes_scenario: ClassVar[bool] = False
    baseline: ClassVar[str] = ""  # the solver against whose plan every other is set
    name: str
    strategy: str  # the module that solver=auto uses

    @classmethod
    def searched_problem(cls) -> type[Reportable]:
        """The kind of problem that a search is given."""
        return cls.problem.each if issubclass(cls.problem, Series) else cls.problem

    @property
    def chooses(self) -> bool:
        """Whether there is anything to search. If not, no outcome is a failure."""
        return issubclass(self.searched_problem(), Searchable)

    def assumptions(self) -> list[str]:
        """The prices on which a total rests most, for whoever reads it."""
        return []

    def files(self, source: Source) -> list[Path]:
        """The files that it reads, beside the network's."""
        return []

    @abstractmethod
    def build(self, source: Source, reading: Reading, scenario: int | None, encoding: Encoding) -> Reportable:
        """The problem on the source's network. Errors in the input are raised as InputError."""
