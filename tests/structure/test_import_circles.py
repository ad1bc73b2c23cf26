"""No module imports itself by way of others: at the top of a file, inside a function, or by a string."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

import expt

SOURCE = Path(expt.__file__).parent
# These import what a config names, which may be a user's module, or the public names on first use.
OPEN_ENDED = {"expt", "expt.released", "expt.config.upgrade", "expt.solvers.auto"}


def module_name(path):
    return ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__")


def names_imported_by_string(text):
    """A pattern for each call of `import_module`, in which a field of an f-string stands for any one name."""
    for call in ast.walk(ast.parse(text)):
        if isinstance(call, ast.Call) and ast.unparse(call.func).endswith(("import_module", "__import__")):
            name = call.args[0]
            pieces = name.values if isinstance(name, ast.JoinedStr) else [name]
            assert isinstance(pieces[0], ast.Constant), f"write out the package in {ast.unparse(call)}"
            yield "".join(re.escape(each.value) if isinstance(each, ast.Constant) else r"\w+" for each in pieces)


def test_a_name_in_a_string_is_seen():
    (pattern,) = names_imported_by_string('def load(name):\n    return import_module(f"expt.search.{name}.polish")')
    assert re.fullmatch(pattern, "expt.search.siting.polish")
    assert not re.fullmatch(pattern, "expt.search.siting.strategy")


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("expt", exclude_type_checking_imports=False, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    for path in SOURCE.rglob("*.py"):
        module = module_name(path)
        if module in OPEN_ENDED:
            continue
        for pattern in names_imported_by_string(path.read_text("utf-8")):
            imports[module] |= {other for other in graph.modules if re.fullmatch(pattern, other)}
    for module in imports:  # the strategies that expt's own costs name
        if module.endswith(".strategy"):
            imports["expt.solvers.auto"].add(module)
    order = list(TopologicalSorter(imports).static_order())  # it raises with the circle, if there is one
    assert order.index("expt.errors") < order.index("expt.cli")
