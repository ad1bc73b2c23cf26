"""The outage study against the reference, a loop over pandapower, and brute force."""

from itertools import combinations

import numpy as np
import pandapower.networks as pn
import pytest

from expt.networks.topology import grow
from expt.operation.exact import solved
from expt.operation.outages import attempts
from tests import outage_peer as peer
from tests.outage_nets import by_name, classes_of, district, studied
from tests.support import OUTSIDE, needs_outside, reference

GRIDS = reference("outages")["grids"]
SIMBENCH = [name for name in GRIDS if name.startswith("1-MV")]


def assert_it_agrees_with_the_reference(study, name, other_rule=None):
    grid = GRIDS[name]
    expected = {outage: result for result in grid["counts"] for outage in grid[result]}
    expected |= grid["other_rules"][other_rule]["changed"] if other_rule else {}
    assert classes_of(study) == expected
    if not other_rule:
        assert study.before.flow.min_voltage_pu == pytest.approx(grid["before"]["min_pu"], abs=1e-5)
        assert [tap.applied for tap in study.grid.taps] == grid["before"]["taps"]
        assert [name for name, each in by_name(study).items() if not each.dark_kw] == grid["no_load_goes_dark"]
        collapsing = [name for name, each in by_name(study).items() if any(not own.nearest for own in each.attempts)]
        assert collapsing == grid["some_attempt_does_not_converge"]


def test_cigre_s_classes_are_the_reference_s():
    assert_it_agrees_with_the_reference(studied(pn.create_cigre_network_mv()), "cigre_mv")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:tap_dependency_table")
def test_oberrhein_s_classes_are_the_reference_s_with_its_taps_held_or_regulating():
    net = pn.mv_oberrhein()
    assert_it_agrees_with_the_reference(studied(net), "mv_oberrhein")
    net.trafo["oltc"] = True
    assert_it_agrees_with_the_reference(studied(net), "mv_oberrhein", "taps regulate to 1.025 pu")


@needs_outside
@pytest.mark.parametrize("name", SIMBENCH)
def test_simbench_s_classes_are_the_reference_s_at_either_source_voltage(name):
    source = ["network=file", f"network.path={OUTSIDE}/simbench/{name}.json"]
    assert_it_agrees_with_the_reference(studied(source), name)
    study = studied(source, "cost.cases=[{name:peak,generation:0}]")
    assert_it_agrees_with_the_reference(study, name, "source at the file's 1.025 pu")


@pytest.mark.slow
def test_the_peer_finds_the_reference_s_classes_and_asserts_them():
    grid = GRIDS["cigre_mv"]
    net = pn.create_cigre_network_mv()
    found = peer.assert_every_outage_is_restored(net, excused=grid["beyond_limits"])
    assert {name: each.result for name, each in found.items()} == {
        outage: result for result in grid["counts"] for outage in grid[result]
    }
    with pytest.raises(AssertionError, match="line 10"):
        peer.assert_every_outage_is_restored(net, excused=set(grid["beyond_limits"]) - {"line 10"})


def assert_it_agrees_with_the_peer(net):
    theirs = peer.outcomes(net)
    study = studied(net)
    ours = by_name(study)
    assert classes_of(study) == {name: each.result for name, each in theirs.items()}
    for name, outcome in theirs.items():
        assert ours[name].dark_kw == pytest.approx(outcome.dark_kw)
        assert len(ours[name].attempts) == len(outcome.excess)
        for attempt in ours[name].attempts:
            closed = attempt.variant.closed
            pu, points = outcome.excess[peer.named(study.grid.lines.ids[closed[0]]) if closed else ""]
            assert attempt.keeps_the_limits == (pu <= 0 and points <= 0)
            if np.isfinite(pu) and attempt.nearest:
                kind, _, value, limit = attempt.nearest
                if "voltage" in kind:
                    assert abs(value - limit) == pytest.approx(abs(pu), abs=1e-6)
                elif limit == 100:
                    assert value - limit == pytest.approx(points, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_every_attempt_on_a_random_network_agrees_with_pandapower(seed):
    assert_it_agrees_with_the_peer(district(seed))


def is_restored_by_some_switchings(study, outage, count):
    """By every choice of so many open points, and of one fewer lines to open, that leaves a tree."""
    grid = study.grid
    lines = grid.lines
    switchable = [line for line in np.flatnonzero(lines.closed & (lines.kind == "line")) if line not in outage.out]
    stub_pu = lines.stub_pu.copy()
    stub_pu[list(outage.out)] = 0
    for closing in combinations(np.flatnonzero(~lines.closed), count):
        for opening in combinations(switchable, count - 1):
            closed = lines.closed.copy()
            closed[list(closing)] = True
            closed[[*opening, *outage.out]] = False
            forest = grow(grid, closed, grid.sources)
            if (forest.source >= 0).all():
                flow = solved(study.before.case, grid.with_lines(closed=closed, stub_pu=stub_pu), forest).flow
                if flow.min_voltage_pu >= 0.9 and flow.loading_percent.max() <= 100:
                    return True
    return False


def assert_further_switchings_agree_with_brute_force(seed):
    """Returns how many outages need more than one."""
    net = district(seed, ties=4, is_plain=True)
    net.trafo["oltc"] = False
    studies = [studied(net, f"cost.outage_switchings={count}") for count in (1, 2, 3)]
    assert studies[0].before.flow.min_voltage_pu > 0.9 and studies[0].before.flow.loading_percent.max() < 100
    needed = []
    for findings in zip(*(each.findings for each in studies), strict=True):
        counts = (count for count in (1, 2, 3) if is_restored_by_some_switchings(studies[0], findings[0].outage, count))
        fewest = next(counts, 4)
        assert [each.result == "restored" for each in findings] == [fewest <= count for count in (1, 2, 3)]
        assert fewest == 4 or len(findings[2].best.variant.closed) == fewest
        needed.append(fewest)
    return needed.count(2) + needed.count(3)


@pytest.mark.slow
def test_further_switchings_restore_what_brute_force_does_with_as_few():
    assert sum(map(assert_further_switchings_agree_with_brute_force, [1, 2])) == 4


@pytest.mark.parametrize("seed", [1, 2, 7])
def test_attempts_in_the_area_that_they_disturb_are_as_in_the_whole_grid(seed, monkeypatch):
    net = district(seed)
    whole = studied(net, "cost.outage_switchings=2")
    monkeypatch.setattr(attempts, "MIN_BUSES_FOR_AREAS", 0)
    monkeypatch.setattr(attempts, "AREA_CELLS", -1)
    in_areas = studied(net, "cost.outage_switchings=2")
    for one, other in zip(whole.findings, in_areas.findings, strict=True):
        assert [each[:2] for each in one.attempts] == [each[:2] for each in other.attempts]
        for first, second in zip(one.attempts, other.attempts, strict=True):
            assert first[4:] == pytest.approx(second[4:], abs=1e-5, nan_ok=True)
            assert first.severity == pytest.approx(second.severity, abs=1e-6)
            assert first.keeps_the_limits or (first.nearest or "")[:2] == (second.nearest or "")[:2]
