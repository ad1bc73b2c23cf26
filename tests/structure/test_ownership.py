"""Only the electrical core reads a raw limit or a dead band, or builds criteria, a feeder or a tree."""

import ast
from pathlib import Path

import pytest

import expt

SOURCE = Path(expt.__file__).parent
GUARDED = ("measures", "problems", "search", "solvers")
CORE = {"search/radial.py"}  # the kernels' part of it
RAW_LIMITS = {
    *("band_pu", "min_voltage_pu", "max_voltage_pu", "default_band_pu", "default_low_voltage_band_pu"),
    *("max_loading", "max_loading_percent", "default_loading_percent", "max_current_a", "capacity_mva"),
    *("deadband_pu", "deadband_steps", "deadband2", "set_point_pu"),
    *("limits", "loading_of", "bounds_pu", "per_limit2", "by_current2", "by_power"),
}
RESULTS = ("flow", "old", "new")  # a solved flow has a `min_voltage_pu` too, which is no limit
BUILDERS = {
    *("Criteria", "Limits", "Bounds", "RadialModel", "RadialGrid", "Feeder", "Tree", "Nodes", "Forest"),
    *("DisjointSet", "breadth_first", "breadth_first_order", "minimum_spanning_tree"),
}
IMPORTS = {"SLACK", "MARGIN"}  # from the core: whoever needs one is testing a limit

EQUIPMENT = "it gives new equipment its rating"
SIZE = "a substation's options are told apart, and named in a plan, by their size"
# By function, with the reason. This list may only get shorter.
EXCEPTIONS = {
    "measures/buildout/conductors.py:Options.fitted": EQUIPMENT,
    "measures/buildout/conductors.py:_new_conductors": EQUIPMENT,
    "measures/buildout/conductors.py:options_of": "it orders a line's conductors by their rating",
    "measures/buildout/substations.py:Stations.change_usd": SIZE,
    "measures/buildout/substations.py:stations_of": SIZE,
    "measures/works/equipment.py:_install_units": EQUIPMENT,
    "measures/works/equipment.py:_lay_cables": EQUIPMENT,
    "measures/works/equipment.py:_enlarged": EQUIPMENT,
    "measures/works/sites.py:WorksKeys.completed": "it gives cost.default_rating_a to the lines that have none",
    "measures/works/sites.py:Sites.strongest": "it picks the catalogue's largest cable",
    "problems/buildout_plan.py:describe": SIZE,
    "problems/buildout_plan.py:_station_options": SIZE,
    "problems/buildout_plan.py:_station_table": SIZE,
    "problems/buildout_plan.py:_station_sentences": SIZE,
    "problems/stages/plan.py:_impossible": SIZE,
    "problems/stages/plan.py:_station_works": SIZE,
    "problems/stages/plan.py:_margins": "it prints what is left of each limit",
    "problems/works/estimate.py:Estimate.without_work": "it turns an estimated current into a loading",
}


def _trespasses(node):
    if isinstance(node, ast.Attribute) and node.attr in RAW_LIMITS:
        owner = getattr(node.value, "attr", getattr(node.value, "id", ""))
        return not (node.attr == "min_voltage_pu" and owner in RESULTS)
    if isinstance(node, ast.Call):
        return getattr(node.func, "attr", getattr(node.func, "id", "")) in BUILDERS
    if isinstance(node, ast.ImportFrom) and node.module.startswith("expt.operation"):
        return any(alias.name in IMPORTS for alias in node.names)
    return False


def trespassers(text):
    """The names of the functions, methods and other statements of a module that do what is the core's."""
    found = set()
    for statement in ast.parse(text).body:
        is_class = isinstance(statement, ast.ClassDef)
        for member in statement.body if is_class else [statement]:
            if any(map(_trespasses, ast.walk(member))):
                name = getattr(member, "name", f"line {member.lineno}")
                found.add(f"{statement.name}.{name}" if is_class else name)
    return found


def is_electrical(path):
    """Siting and the p-median have no grid, and capacities of their own."""
    return not {"siting", "pmedian"} & set(path.parts)


def test_nothing_outside_the_core_does_its_work_but_the_exceptions():
    found = set()
    for package in GUARDED:
        for path in filter(is_electrical, (SOURCE / package).rglob("*.py")):
            name = path.relative_to(SOURCE).as_posix()
            if name not in CORE:
                found |= {f"{name}:{each}" for each in trespassers(path.read_text("utf-8"))}
    assert found == set(EXCEPTIONS)


@pytest.mark.parametrize(
    "text",
    [
        "def f(state, grid): return state.flow.voltage_pu < grid.band_pu[:, 0]",
        "class A:\n    def f(self): return self.model.min_voltage_pu",
        "def f(tap): return tap.deadband_pu",
        "def f(): return batch.Feeder(1)",
        "def f(): return Criteria(1)",
        "from expt.operation.criteria import SLACK",
    ],
)
def test_each_kind_of_trespass_is_seen(text):
    assert trespassers(text)


def test_nothing_imports_the_adapter_but_to_register_it():
    importers = [path for path in SOURCE.rglob("*.py") if "released" in _imports(path)]
    names = {path.relative_to(SOURCE).as_posix() for path in importers}
    registering = {"__init__.py", "networks/reading.py", "problems/base.py"}  # the last two, for renamed methods
    assert {name for name in names if not name.startswith("released/")} == registering


def _imports(path):
    names = set()
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            dotted = [getattr(node, "module", ""), *(alias.name for alias in node.names)]
            names |= {part for each in dotted for part in each.split(".")}
    return names


@pytest.mark.parametrize("path", sorted((Path(__file__).parents[2] / "examples").rglob("*.py")), ids=lambda p: p.name)
def test_an_example_imports_only_from_expt_itself(path):
    assert "from expt." not in path.read_text("utf-8") and "import expt." not in path.read_text("utf-8")
