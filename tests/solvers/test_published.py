"""Each paper's method as it is published: one step by hand, and what `solver.published=true` sets."""

from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import yaml

import expt
from expt.config.checks import check
from expt.config.composition import Composer
from expt.problems.base import Batch
from expt.solvers import aco_published, scatter
from expt.solvers.aco import Colony
from expt.solvers.csa import Flock
from tests.support import grid_folder, run

PUBLISHED = "solver.published=true"


def config_of(*overrides):
    return check(Composer().compose(overrides))


def plane(n_genes):
    """A genome costs the sum of its genes, and is not feasible where the first is above 0.8."""

    def price(genes):
        return Batch(genes, genes.sum(axis=1, keepdims=True), jnp.maximum(genes[:, 0] - 0.8, 0))

    return SimpleNamespace(n_genes=n_genes, price=price, from_prior=lambda uniform: uniform)


def test_a_flight_of_four_crows():
    position = jnp.array([[0.2, 0.2], [0.4, 0.1], [0.6, 0.6], [0.9, 0.5]])
    memory = jnp.array([[0.1, 0.2], [0.4, 0.1], [0.5, 0.5], [0.9, 0.5]])
    flock = Flock(position, plane(2).price(position).penalty, memory, plane(2).price(memory).cost)
    draws = jnp.array(
        [
            [0.4, 0.9, 0.20, 0, 0],  # follows the third: 0.2 + 0.2 × 2.5 × (0.5 − 0.2), dearer than its memory
            [0.9, 0.9, 1.00, 0, 0],  # follows the first: 0.4 + 2.5 × (0.1 − 0.4) is out of bounds
            [0.0, 0.1, 0.00, 0.3, 0.1],  # is noticed, as 0.1 < 0.2, and lands somewhere cheaper
            [0.9, 0.9, 0.04, 0, 0],  # follows the third: 0.9 + 0.1 × (0.5 − 0.9) is still not feasible
        ]
    )
    after, _ = config_of("solver=csa", "solver.population=4", PUBLISHED).solver.fly(draws, flock, plane(2))
    assert np.asarray(after.position) == pytest.approx(np.array([[0.35, 0.35], [0.4, 0.1], [0.3, 0.1], [0.9, 0.5]]))
    assert np.asarray(after.memory) == pytest.approx(np.array([[0.1, 0.2], [0.4, 0.1], [0.3, 0.1], [0.9, 0.5]]))


@pytest.mark.slow
def test_every_crow_starts_feasible_and_the_draws_are_counted():
    keys = ["solver=csa", "scenario=5", "encoding=paper"]
    problem = expt.load(keys)
    ours, _ = config_of(*keys).solver.init(jax.random.key(0), problem)
    flock, _ = config_of(*keys, PUBLISHED).solver.init(jax.random.key(0), problem)
    assert ours.penalty.any()
    assert not flock.penalty.any()
    assert len(np.unique(flock.position, axis=0)) == 100
    assert run(*keys, PUBLISHED, "solver.iterations=3").evaluations > 100 + 3 * 100


def test_equations_21_to_23_of_scatter_search():
    one = Batch(jnp.array([[0.0, 0.2, 0.4, 0.6, 0.8]]), jnp.array([[30.0]]), jnp.zeros(1))
    other = Batch(jnp.array([[0.0, 0.6, 0.0, 0.2, 0.4]]), jnp.array([[10.0]]), jnp.zeros(1))
    children = scatter.combine(jnp.array([[[0.0]], [[0.99]]]), one, other, published=True)
    by_hand = [
        [0.99, 0.3, 0.3, 0.5, 0.7],  # (30 v' + 10 v'') / 40, and 0.99 where both are 0
        [0.0, 0.2, 0.0, 0.2, 0.4],  # k = 2, the least above 1
        [0.0, 0.6, 0.0, 0.2, 0.8],  # k* = 4, the most below 5
    ]
    assert np.asarray(children) == pytest.approx(np.array(by_hand))


def test_equation_18_reverses_the_first_genes_and_the_best_neighbour_is_kept():
    genes = jnp.arange(10)[None] / 20
    draws = jnp.array([0.0, 0.15, 0.95, 0.9, 0.01]).reshape(5, 1, 1)
    best, priced = scatter.improve(draws, genes, plane(10), published=True)
    assert (20 * priced.genes[1]).round().tolist() == [5, 4, 3, 2, 1, 0, 6, 7, 8, 9]  # int(0.9 × 25% × 10) + 4 = 6
    assert best.genes[0].tolist() == [*genes[0, :9].tolist(), 0.01]


def test_scatter_search_combines_each_new_pair_once_and_never_starts_again():
    solver = config_of("solver=scatter", "solver.psize=4", "solver.b=4", "solver.b1=2", PUBLISHED).solver
    members = plane(8).price(0.8 * jax.random.uniform(jax.random.key(1), (4, 8)))
    reference = scatter.Reference(members, jnp.array([False, False, True, False]), jnp.ones((8, 4)))
    after, priced = solver.step(jax.random.key(2), reference, plane(8))
    # Three pairs have the new member. Each has three children, and each child three neighbours.
    assert solver.evaluations_in(after, priced) == 3 * 3 * 4
    assert len(np.unique(priced.genes, axis=0)) <= 3 * 3 * 4 + 1
    assert after.members.cost.tolist() == sorted(after.members.cost.tolist())
    assert after.members.cost[0] == min(priced.cost.min(), members.cost.min())

    stalled = reference._replace(is_new=jnp.zeros(4, bool))
    assert solver.finished(stalled)
    after, _ = solver.step(jax.random.key(2), stalled, plane(8))
    assert sorted(after.members.cost.tolist()) == sorted(members.cost.tolist())


@pytest.fixture(scope="module")
def feeder():
    """68 candidates in the order of the buses, of which the first 26 lie in a row. Then 4 taps at each of 3 levels."""
    return expt.load(["solver=aco", "cost=capacitors_taps"])


def ant(banks, first_tap=10):
    choices = np.array([0] * 68 + [first_tap] + [10] * 11)
    choices[list(banks)] = list(banks.values())
    return choices


def learnt(feeder, pheromone, ants, costs):
    genes = jnp.array((np.array(ants) + 0.5) / feeder.options())
    batch = Batch(genes, jnp.array(costs, float)[:, None], jnp.zeros(len(ants)))
    colony = Colony(jnp.array(pheromone), None, None, None, 0)
    return config_of("solver=aco", PUBLISHED).solver.learn_as_published(colony, batch, feeder)


def test_equations_7_and_8_of_the_colony(feeder):
    standing = float(feeder.standing_cost())
    ants = [ant({5: 1, 9: 2}), ant({5: 1}, first_tap=11), ant({20: 3})]
    after = learnt(feeder, 10.0 * aco_published.cells(feeder), ants, [standing - 50, standing - 47, standing + 49])
    # They deposit 100 / (0 + 1), 100 / (3 + 1) and 100 / (99 + 1). Only the third is worse than the base case.
    assert after.pheromone[5, :4].tolist() == pytest.approx([0, 9.5 + 100 + 25, 8, 8])
    assert after.pheromone[9, :4].tolist() == pytest.approx([0, 8, 9.5 + 100, 8])
    assert after.pheromone[20, :4].tolist() == pytest.approx([0, 8, 8, 8 + 1])
    assert after.pheromone[68, 9:12].tolist() == pytest.approx([8, 9.5 + 100 + 1, 9.5 + 25])
    assert after.convergences == 0


def test_equation_9_is_one_roulette_over_all_the_banks_and_one_for_each_tap(feeder):
    pheromone = np.zeros(aco_published.cells(feeder).shape)
    pheromone[[5, 5, 9], [1, 3, 2]] = [50, 10, 40]
    pheromone[68:, 10] = 3
    pheromone[68, 12] = 1
    banks = np.zeros((1, 68))
    banks[0, :4] = [0.55, 0.2, 0.61, 0.0]  # 3 banks at the sixth, then 1 there too, then 2 at the tenth
    spins = aco_published.Spins(np.full((1, 12), 0.76), banks, np.array([[3.5 / 69]]), np.zeros((1, 80), bool))
    [chosen] = aco_published.choose(jnp.array(pheromone), spins, feeder)
    assert chosen.tolist() == ant({5: 3, 9: 2}, first_tap=12).tolist()


@pytest.mark.parametrize(("elsewhere", "convergences"), [(27, 1), (28, 0)])
def test_the_queen_s_shares_of_the_banks_are_summed(feeder, elsewhere, convergences):
    pheromone = np.zeros(aco_published.cells(feeder).shape)
    pheromone[40, 1] = elsewhere  # a fifth evaporates: 200 / (200 + 21.6) is 90.3%, and 200 / (200 + 22.4) is 89.9%
    after = learnt(feeder, pheromone, [ant({5: 1, 9: 2})], [1.0])
    assert after.convergences == convergences
    if convergences:
        raised = {(gene, option) for gene, option in np.argwhere(np.asarray(after.pheromone[:69]) == 100).tolist()}
        hers = {(5, 1), (9, 2), (68, 10)}
        next_buses = {(4, 1), (6, 1), (8, 2), (10, 2), (64, 2)}  # a branch leaves bus 11 for bus 66
        assert raised - hers == next_buses | {(5, 2), (9, 1), (9, 3), (68, 9), (68, 11)}


def test_the_published_colony_starts_evenly_over_buses_banks_and_taps(feeder):
    spins = aco_published.spins(jax.random.key(0), jnp.ones((4000, 1)), feeder)
    chosen = np.asarray(aco_published.choose(jnp.zeros(aco_published.cells(feeder).shape), spins, feeder))
    banks = chosen[:, :68]
    has_banks = np.mean([1 - (67 / 68) ** times for times in range(69)])
    assert (banks > 0).mean(axis=0) == pytest.approx(np.full(68, has_banks), abs=0.035)
    assert np.bincount(banks[banks > 0])[1:] / (banks > 0).sum() == pytest.approx([1 / 3] * 3, abs=0.01)
    assert np.bincount(chosen[:, 68:].ravel()) / chosen[:, 68:].size == pytest.approx([1 / 21] * 21, abs=0.005)


def test_the_second_step_of_the_constructive_heuristic():
    candidates = run("solver=ahce", PUBLISHED).tables["step_candidates"].query("step == 2")
    # Bus 10 is at 35,533.67 V, and a km costs 10,000 USD.
    length_km = np.array([0.42971, 0.59489, 0.69728])
    assert list(candidates["to_bus"]) == ["14", "19", "20"]
    assert list(candidates["index_v_per_km"]) == pytest.approx(35533.67 / length_km, abs=0.02)
    assert list(candidates["index"]) == pytest.approx(35533.67 / (10_000 * length_km))
    assert list(candidates["chosen"]) == [True, False, False]


def test_as_published_a_replacement_is_never_undone():
    # 2,400 kW at 11 kV is 126 A, above the thin conductor's 100, and 30 km more drop the voltage too far.
    tables = grid_folder(
        "construction",
        buses="bus,p_kw,q_kvar|A,0,0|1,1200,0|2,1200,0",
        lines="line,from_bus,to_bus,length_km,conductor|a,A,1,1,|b,1,2,30,",
        substations="bus|A",
    )
    ours = run("solver=ahce", "polish=false", *tables).tables["steps"]["action"]
    published = run("solver=ahce", PUBLISHED, *tables).tables["steps"]["action"]
    assert list(published) == ["build", "build", "replace", "take back"]
    assert list(ours) == [*published, "restore"]


def medians(x_km, demand, seed, **keys):
    points = pd.DataFrame({"point": range(len(x_km)), "x_km": x_km, "y_km": 0, "demand": demand})
    settings = {key.replace("__", "."): value for key, value in keys.items()}
    return expt.solve(points, "pmedian", "teitz_bart", seed, {"polish": False} | settings)


def test_teitz_and_bart_try_each_point_in_turn():
    # From the point at 10, σ is 10 + 9 + 8 + 7. At 0 it is 16, at 1 it is 13, at 2 it is 12, and at 3 it is 13 again.
    line = [0, 1, 2, 3, 10]
    seed = next(k for k in range(30) if medians(line, 1, k, scenario=1).history["total_cost"][0] == 34)
    assert list(medians(line, 1, seed, scenario=1, solver__published=True).history["total_cost"]) == [
        34,
        16,
        13,
        12,
        12,
    ]
    assert list(medians(line, 1, seed, scenario=1).history["total_cost"]) == [34, 12, 12]


def test_as_published_a_stranded_point_stays_so():
    # The medians at 0 and 10 take 6 and then 2 each. The 4 fits neither, though 6 + 4 and 6 + 2 + 2 would do.
    case = ([0, 1, 4.5, 9, 10], [6, 2, 4, 2, 6], 0)
    assert medians(*case, scenario=2, network__capacity=10).feasible
    published = medians(*case, scenario=2, network__capacity=10, solver__published=True)
    assert not published.feasible
    assert "left a point with no room" in published.notes[-1]


def test_it_sets_the_other_keys_and_a_typed_key_wins_with_a_warning(command):
    keys = ["solver=csa", PUBLISHED, "solver.iterations=5"]
    status, printed = command(*keys, "hydra.run.dir=out")
    stored = yaml.safe_load(Path("out/config.yaml").read_text())
    assert (status, stored["encoding"], stored["polish"], stored["solver"]["clip"]) == (0, "paper", False, False)
    assert "not wholly" not in printed
    assert any(note.startswith("Assumed: ") for note in expt.read_result("out").notes)

    assert (
        "with polish=true, the method is not wholly as published" in command(*keys, "polish=true", "hydra.run.dir=b")[1]
    )
    assert command("--repeat", "b", "hydra.run.dir=again")[0] == 0
    assert expt.read_result("again").plan == expt.read_result("b").plan


def test_the_published_colony_refuses_another_problem(command):
    status, printed = command("solver=aco", "network=jalilzade38", PUBLISHED)
    assert status == 2
    assert "suits only their problem" in printed and "drop solver.published" in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "total", "evaluations"),
    [  # as version 0.2.0 gives them
        ("csa scenario=3 solver.iterations=200", 42752509.361, 20100),
        ("csa scenario=2 solver.iterations=200 encoding=paper solver.clip=false", 62118187.035, 20100),
        ("aco cost=capacitors_taps solver.iterations=30", 150189.176, 6200),
        ("aco solver.random_ants=true solver.stop_at_second_convergence=true solver.iterations=30", 152800.789, 6200),
        ("scatter solver.iterations=12 encoding=paper solver.psize=20 solver.b=4 solver.b1=2", 7117381.326, 944),
        ("ahce network=padua54", 7353998.207, 305),
        ("teitz_bart", 1092422.32, 3600),
    ],
)
def test_a_released_seed_gives_the_same_total(keys, total, evaluations):
    result = run(*f"solver={keys} polish=false seed=3".split())
    assert (result.total_cost, result.evaluations) == (pytest.approx(total, abs=0.01), evaluations)
