"""The little of MATLAB that MATPOWER cases use, read and never run. Any other statement is a fault."""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_BUS = "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"
_BRANCH = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"
_GEN = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"
COLUMNS = {name: number for names in (_BUS, _BRANCH, _GEN) for number, name in enumerate(names.split(), 1)}
_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos, "abs": np.abs}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_WITHOUT_EFFECT = re.compile(
    r"function\s+\w+\s*=\s*\w+(\s*\(\s*\))?|end|endfunction|define_constants|\[[\w\s,~]*\]\s*=\s*idx_\w+"
)
_TOKEN = re.compile(r"'[^'\n]*'|\.\.\..*\n|[%#].*|[][(){};\n]|[^][(){};\n'%#.]+|.")


def statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement without its comments, with the line on which it starts."""
    text = re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$", lambda block: "\n" * block[0].count("\n"), text)
    depth, line, start, parts = 0, 1, 1, list[str]()
    for token in _TOKEN.findall(text + "\n"):
        depth += (token in "[({") - (token in "])}")
        if token in ";\n" and depth <= 0:
            if statement := "".join(parts).strip():
                yield start, statement
            parts = []
        elif token[0] not in "%#":
            start = start if parts else line
            parts.append(" " if token.startswith("...") else token)
        line += token.endswith("\n")
    if statement := "".join(parts).strip():
        yield start, statement


class Workspace:
    """Variables by name. `mpc.bus` is `mpc_bus`."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {**COLUMNS, **_CONSTANTS}
        self.faults: list[str] = []

    def _parse(self, code: str) -> ast.expr:
        code = re.sub(r"\[([\w\s,]*)\]", lambda found: f"[{','.join(found[1].replace(',', ' ').split())}]", code)
        code = code.replace("mpc.", "mpc_").replace(":", "...").replace("\n", " ")
        return ast.parse(re.sub(r"\.([*/^])", r"\1", code).replace("^", "**").strip(), mode="eval").body

    def _cells(self, call: ast.Call) -> tuple[np.ndarray, Any]:
        """A matrix, and the index that `matrix(rows, columns)` stands for."""
        matrix = self._value(call.func)
        axes = []
        for size, part in zip(matrix.shape, call.args, strict=True):
            everything = isinstance(part, ast.Constant) and part.value is ...
            numbers = np.arange(size) + 1 if everything else np.ravel(self._value(part))
            if (numbers < 1).any() or (numbers % 1).any():
                raise IndexError
            axes.append(numbers.astype(int) - 1)
        return matrix, np.ix_(*axes)

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.Name(id=name):
                return self.values[name]
            case ast.List(elts=items):
                return np.array([self._value(item) for item in items])
            case ast.UnaryOp(op=sign, operand=inner):
                return _OPERATORS[type(sign)](self._value(inner))
            case ast.BinOp(left=left, op=sign, right=right):
                first, second = self._value(left), self._value(right)
                if np.size(first) > 1 and np.size(second) > 1 and np.shape(first) != np.shape(second):
                    raise ValueError  # a matrix product
                return _OPERATORS[type(sign)](first, second)
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
                return _FUNCTIONS[name](self._value(argument))
            case ast.Call():
                matrix, index = self._cells(node)
                return matrix[index]
        raise ValueError

    def _number(self, cell: str, line: int) -> float:
        try:
            return float(cell)
        except ValueError:
            try:
                return float(self._value(self._parse(cell)))
            except _NOT_UNDERSTOOD:
                self.faults.append(f'line {line}: the cell "{cell[:30]}" is not a number; give one')
                return math.nan

    def _matrix(self, body: str, start: int) -> np.ndarray:
        rows = []
        for line, text in enumerate(body.split("\n"), start):
            for row in text.split(";"):
                if cells := re.sub(r"\s*([*/^])\s*|\s+([-+])\s+", r"\1\2", row).replace(",", " ").split():
                    rows.append([self._number(cell, line) for cell in cells])
                    if len(cells) != len(rows[0]):
                        self.faults.append(
                            f"line {line}: the row has {len(cells)} cells, and the first has {len(rows[0])}; mend it"
                        )
                        rows.pop()
        return np.array(rows, float).reshape(len(rows), -1 if rows else 0)

    def _assign(self, statement: str, line: int) -> None:
        target, value = (side.strip() for side in statement.split("=", 1))
        if not re.fullmatch(r"(mpc\.)?[A-Za-z]\w*", target):
            call = self._parse(target)
            if not isinstance(call, ast.Call):
                raise ValueError
            matrix, index = self._cells(call)
            matrix[index] = self._value(self._parse(value))
        elif re.fullmatch(r"'[^']*'|\"[^\"]*\"|\{.*\}", value, re.DOTALL):
            self.values[target.replace(".", "_")] = value.strip("'\"")
        else:
            is_matrix = re.fullmatch(r"\[[^][]*\]", value)
            found = self._matrix(value[1:-1], line) if is_matrix else np.copy(self._value(self._parse(value)))
            self.values[target.replace(".", "_")] = found

    def read(self, text: str) -> None:
        for line, statement in statements(text):
            if not _WITHOUT_EFFECT.fullmatch(statement):
                try:
                    with np.errstate(all="ignore"):
                        self._assign(statement, line)
                except _NOT_UNDERSTOOD:
                    shown = " ".join(statement.split())[:60]
                    self.faults.append(
                        f'line {line}: "{shown}" is not understood, and to skip it could give wrong figures; '
                        "save the case with savecase, or write the values out"
                    )


_NOT_UNDERSTOOD = (
    SyntaxError,
    ValueError,
    KeyError,
    IndexError,
    TypeError,
    AttributeError,
    RecursionError,
    MemoryError,
    OverflowError,
)
