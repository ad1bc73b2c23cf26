"""The value of a MATLAB expression: arithmetic on matrices, their slices, and the fields of structs."""

import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from expt.errors import Message

MAX_CELLS = 5_000_000
# A quotation mark straight after a value transposes it.
TEXT = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"[^"\n]*\""""
_TOKEN = re.compile(rf"{TEXT}|(?:\d+(?:\.(?![*/^'])\d*)?|\.\d+)(?:[eE][-+]?\d+)?|\w+|\.[*/^']|[=~<>]=|\S")
_MARK = re.compile(rf"{TEXT}|.", re.DOTALL)

_BUS = "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"
_BRANCH = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST"
_GEN = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"
COLUMNS = {
    name: number for names in (_BUS, _BRANCH, _GEN, "PQ PV REF NONE") for number, name in enumerate(names.split(), 1)
}
_CONSTANTS = {**COLUMNS, "pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}


class Unknown(Exception):
    """Stands for a value that could not be worked out, and is raised by whatever uses it. `args` are the errors."""


def fitting(*shape: int) -> tuple[int, ...]:
    if math.prod(shape) > MAX_CELLS:
        raise MemoryError
    return shape


def _filled(value: float) -> Callable[..., np.ndarray]:
    return lambda *sizes: np.full(fitting(*np.resize(np.hstack(sizes).astype(int), 2).tolist()), value)


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "abs", "exp")},
    "acos": np.arccos,
    "atan": np.arctan,
    "zeros": _filled(0.0),
    "ones": _filled(1.0),
    "size": lambda matrix, axis=None: matrix.shape if axis is None else matrix.shape[_places(axis).item()],
    "length": lambda matrix: max(matrix.shape) if matrix.size else 0,
    "numel": lambda matrix: matrix.size,
    "struct": lambda *pairs: dict(zip(pairs[::2], pairs[1::2], strict=True)),
}
_OPERATORS: dict[str, tuple[int, Callable[..., Any]]] = {  # with how tightly each binds
    **{sign: (1, how) for sign, how in [("==", np.equal), ("~=", np.not_equal), ("<", np.less), (">", np.greater)]},
    "+": (3, np.add),
    "-": (3, np.subtract),
    **dict.fromkeys(("*", ".*"), (4, np.multiply)),
    **dict.fromkeys(("/", "./"), (4, np.divide)),
}
_RANGE = 2
_SIGN = 5


def _apply(sign: str, how: Callable[..., Any], first: Any, second: Any) -> Any:
    single = {"*": min(first.size, second.size), "/": second.size, "^": max(first.size, second.size)}
    if single.get(sign, 1) != 1:
        raise ValueError  # linear algebra
    fitting(*np.broadcast_shapes(first.shape, second.shape))
    return how(first.astype(float), second.astype(float))


def _places(index: np.ndarray) -> np.ndarray:
    """The positions, from 0, that an index from 1 or a mask stands for."""
    if index.dtype == bool:
        return np.flatnonzero(index.T)
    if not ((index >= 1) & (index <= MAX_CELLS) & (index % 1 == 0)).all():
        raise IndexError
    return index.T.ravel().astype(int) - 1


def split(code: str, marks: str) -> Iterator[str]:
    """The parts between those marks that are outside all brackets and text."""
    if not re.search(r"""[][(){}'"]""", code):
        yield from re.split(f"[{marks}]", code)
        return
    depth = 0
    start = 0
    for found in _MARK.finditer(code):
        depth += (found[0] in "[({") - (found[0] in "])}")
        if not depth and found[0] in marks:
            yield code[start : found.start()]
            start = found.end()
    yield code[start:]


class Expression:
    """Numbers are matrices, structs are dicts, and cell arrays are lists."""

    def __init__(self, code: str, values: dict[str, Any], line: int, end: float | None = None) -> None:
        self.code = code
        self.values = values
        self.line = line
        self.end = end
        self.at = 0

    def value(self) -> Any:
        found = self._operation(0)
        if self._next():
            raise ValueError
        return found

    def _of(self, code: str, end: float | None = None) -> Any:
        return Expression(code, self.values, self.line, self.end if end is None else end).value()

    def _next(self) -> str:
        return found[0] if (found := _TOKEN.search(self.code, self.at)) else ""

    def _take(self) -> str:
        if not (found := _TOKEN.search(self.code, self.at)):
            raise ValueError
        self.at = found.end()
        return found[0]

    def _inside(self) -> str:
        """What is left of the bracket that has just been opened."""
        depth = 1
        start = self.at
        for found in re.compile(rf"{TEXT}|[][(){{}}]").finditer(self.code, start):
            if not (depth := depth + (found[0] in "[({") - (found[0] in "])}")):
                self.at = found.end()
                return self.code[start : found.start()]
        raise ValueError

    def _operation(self, above: int) -> Any:
        if self._next() in ("-", "+"):
            value = (-1.0 if self._take() == "-" else 1.0) * self._operation(_SIGN)
        else:
            value = self._power()
        while True:
            if (sign := self._next()) in _OPERATORS and _OPERATORS[sign][0] > above:
                binding, how = _OPERATORS[self._take()]
                value = _apply(sign, how, value, self._operation(binding))
            elif sign == ":" and above < _RANGE:
                value = self._range(value.item())
            else:
                return value

    def _range(self, first: float) -> np.ndarray:
        rest = []
        while self._next() == ":" and self._take():
            rest.append(self._operation(_RANGE).item())
        step, last = rest if len(rest) > 1 else (1.0, *rest)
        return first + step * np.arange(*fitting(max(math.floor((last - first) / step + 1e-10) + 1, 0)))[None, :]

    def _power(self) -> Any:
        """Powers go from left to right, and bind more tightly than a sign before them."""
        value = self._operand()
        while self._next() in ("^", ".^", "'", ".'"):
            sign = self._take()
            if sign.endswith("'"):
                value = value.T
            else:
                negative = self._next() in ("-", "+") and self._take() == "-"
                value = _apply(sign, np.power, value, (-1.0 if negative else 1.0) * self._operand())
        return value

    def _operand(self) -> Any:
        token = self._take()
        if token == "(":
            return self._of(self._inside())
        if token == "[":
            return self._matrix(self._inside())
        if token == "{":
            return self._cell_array(self._inside())
        if token[0] in "'\"" and len(token) > 1:
            return token[1:-1].replace("''", "'")
        if token not in self.values:
            return self._built_in(token)
        value = self.values[token]
        while not isinstance(value, Unknown) and self._next() in (".", "("):
            if self._take() == ".":
                value = value[self._take()]
            else:
                value = self._slice(value, self._inside())
        if isinstance(value, Unknown):
            raise Unknown(*value.args)
        return value

    def _built_in(self, token: str) -> Any:
        if token in _FUNCTIONS:
            listed = ""
            if self._next() == "(":
                self._take()
                listed = self._inside()
            arguments = [self._of(part) for part in split(listed, ",") if part.strip()]
            if isinstance(_FUNCTIONS[token], np.ufunc) and len(arguments) != 1:
                raise ValueError
            found = _FUNCTIONS[token](*arguments)
            return found if isinstance(found, dict) else np.array(found, float, ndmin=2)
        if token == "end" and self.end is not None:
            return np.full((1, 1), float(self.end))
        return np.full((1, 1), float(_CONSTANTS.get(token, token)))

    def index(self, matrix: np.ndarray, code: str) -> list[np.ndarray]:
        """The rows and the columns, from 0, that `matrix(code)` stands for. One index does for a vector."""
        parts = [part.strip() for part in split(code, ",")]
        if len(parts) == 1 and parts != [":"] and min(matrix.shape) <= 1:
            parts = [*parts, "1"] if matrix.shape[0] > 1 else ["1", *parts]
        return [
            np.arange(size) if part == ":" else _places(self._of(part, size))
            for size, part in zip(matrix.shape, parts, strict=True)
        ]

    def _slice(self, matrix: np.ndarray, code: str) -> np.ndarray:
        rows, columns = self.index(matrix, code)
        fitting(len(rows), len(columns))
        return matrix[np.ix_(rows, columns)]

    def _rows(self, body: str) -> Iterator[tuple[int, list[str]]]:
        """A space parts cells unless it is beside an operator: [1 -2] has two, and [1 - 2] has one."""
        for line, text in enumerate(split(body, "\n"), self.line):
            for row in split(text, ";"):
                glued = re.sub(rf"({TEXT})|\s*(\.?[*/^]|:)\s*|\s*([-+])\s+", r"\1\2\3", row)
                if cells := [cell for cell in split(glued, " \t\u00a0\u3000,") if cell]:
                    yield line, cells

    def _cell_array(self, body: str) -> list[Any]:
        return [self._of(cell) for _, cells in self._rows(body) for cell in cells]

    def _block(self, cell: str, line: int, errors: list[Message]) -> np.ndarray:
        try:
            return np.array(self._of(cell) + 0.0, float)
        except NOT_UNDERSTOOD:
            errors.append(Message(f'line {line}: the cell "{cell[:30]}" is not a number', "give one"))
            return np.full((1, 1), math.nan)

    def _matrix(self, body: str) -> np.ndarray:
        rows: list[np.ndarray] = []
        errors: list[Message] = []
        count = 0
        for line, cells in self._rows(body):
            try:
                row = np.array([list(map(float, cells))])
            except ValueError:
                if not (blocks := [each for cell in cells if (each := self._block(cell, line, errors)).size]):
                    continue
                fitting(sum(each.size for each in blocks))
                row = np.hstack(blocks)
            fitting(count := count + row.size)
            if rows and row.shape[1] != rows[0].shape[1]:
                widths = f"{row.shape[1]} cells, and the first has {rows[0].shape[1]}"
                errors.append(Message(f"line {line}: the row has {widths}", "mend it"))
            rows.append(row)
        if errors:
            raise Unknown(*errors)
        return np.vstack(rows) if rows else np.zeros((0, 0))


NOT_UNDERSTOOD = (ValueError, LookupError, TypeError, AttributeError, RecursionError, MemoryError, ArithmeticError)
