"""The source is written in plain statements and the field's words. CONTRIBUTING.md gives the reasons."""

import ast
import re
from pathlib import Path

import pytest

import expt

SOURCE = Path(expt.__file__).parent
NOT_HELD = "released"  # which keeps old names
PRIVATE_WORDS = re.compile(
    r"(?:^|_)(?:faults|breach(?:es)?|tolerated|cures?|pose|appraise|tolls?|burden|ladders?|bench|lanes?|atlas|settled?"
    r"|watch)(?:_|$)|^(?:apart|most_)"
)


def is_swap(target, value):
    return sorted(map(ast.unparse, target.elts)) == sorted(map(ast.unparse, value.elts))


def is_tuple_assignment(node):
    """`a, b = 1, 2`."""
    if not (isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Tuple)):
        return False
    return isinstance(node.value, ast.Tuple) and not is_swap(node.targets[0], node.value)


def is_condition(node):
    if isinstance(node, ast.Call):
        return ast.unparse(node.func).rpartition(".")[2] in ("bool", "any", "all", "isinstance")
    if isinstance(node, ast.Name | ast.Attribute):
        return ast.unparse(node).rpartition(".")[2].startswith(("is_", "has_"))
    is_negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    return is_negation or isinstance(node, ast.Compare | ast.BoolOp)


def is_sequence(node):
    is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
    return is_text or isinstance(node, ast.List | ast.Tuple | ast.JoinedStr | ast.ListComp)


def is_product_with_a_condition(node):
    """`["text"] * (count > 1)`."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)):
        return False
    return (is_sequence(node.left) and is_condition(node.right)) or (
        is_condition(node.left) and is_sequence(node.right)
    )


def is_choice_within_a_choice(node):
    """`a if b else c if d else e`."""
    return isinstance(node, ast.IfExp) and any(isinstance(each, ast.IfExp) for each in (node.body, node.orelse))


def has_a_private_word(node):
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        name = node.name
    elif isinstance(node, ast.arg):
        name = node.arg
    elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        name = node.id
    elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
        name = node.attr
    else:
        return False
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower().strip("_")
    is_released = isinstance(node, ast.FunctionDef) and name == "faults"  # of InputError
    return bool(PRIVATE_WORDS.search(words)) and not is_released


RULES = {
    is_tuple_assignment: ("a, b = 1, 2", "a, b = b, a"),
    is_product_with_a_condition: ('["text"] * (count > 1)', '["text"] * count'),
    is_choice_within_a_choice: ("a if b else c if d else e", "a if b else c"),
    has_a_private_word: ("MOST_ROWS = 3", "default_rows = 3"),
}


def lines_that_break(rule, text):
    return sorted({node.lineno for node in ast.walk(ast.parse(text)) if rule(node)})


def held_files():
    return [
        path for path in sorted(SOURCE.rglob("*.py")) if not path.relative_to(SOURCE).as_posix().startswith(NOT_HELD)
    ]


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.__name__)
def test_no_file_breaks_the_rule(rule):
    wrong, right = RULES[rule]
    assert (lines_that_break(rule, wrong), lines_that_break(rule, right)) == ([1], [])
    found = [f"{path}:{line}" for path in held_files() for line in lines_that_break(rule, path.read_text("utf-8"))]
    assert found == []
