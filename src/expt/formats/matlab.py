"""The little of MATLAB that cases use, read and never run. Any other statement spoils what it could change."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from expt.errors import Message
from expt.formats.matlab_values import NOT_UNDERSTOOD, TEXT, Expression, Unknown, fitting

MAX_STEPS = 30_000  # of all loops together
_TOKEN = re.compile(rf"""{TEXT}|\.\.\..*\n|[%#].*|[^][(){{}};,\n'"%#.]+|[\s\S]""")
_TARGET = r"[A-Za-z]\w*(?:\.\w+)*"
_ASSIGNMENT = re.compile(rf"({_TARGET}|\[[^]]*\])\s*((?:[({{.].*?|[-+*/^])??)\s*(?<![=~<>])=(?!=)(.*)", re.DOTALL)
_BLOCKS = {"if", "for", "parfor", "while", "switch", "try"}
_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction"}
_BRANCHES = {"else", "elseif", "case", "otherwise", "catch"}
# A function cannot reach its caller's variables, but for these. A script can, and so a bare name must be a known one.
_REACHES = re.compile(r"(?:load|run|source|feval|global|uiopen|input|keyboard)\b|.*\b(?:eval|evalc|evalin|assignin)\b")
_COMMAND = re.compile(
    "clc|clf|close|format|tic|toc|warning|disp|define_constants|figure|hold|grid|axis|addpath|save|whos?|diary|more|echo"
)

Statement = tuple[int, str]


def statements(text: str) -> Iterator[Statement]:
    """Each statement without its comments, with the line on which it starts."""
    text = re.sub(r"(?ms)^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$", lambda block: "\n" * block[0].count("\n"), text)
    depth = 0
    line = 1
    start = 1
    parts: list[str] = []
    for token in _TOKEN.findall(text + "\n"):
        if token in "[({":
            depth += 1
        elif token in "])}":
            depth -= 1
        if token in ";,\n" and depth <= 0:
            if statement := "".join(parts).strip():
                yield start, statement
            parts = []
        elif token[0] not in "%#":
            if not parts:
                start = line
            parts.append(" " if token.startswith("...") else token)
        if token.endswith("\n"):
            line += 1
    if statement := "".join(parts).strip():
        yield start, statement


def _word(statement: str) -> str:
    return re.split(r"\W", statement, maxsplit=1)[0]


def _error(line: int, statement: str) -> Message:
    what = f'"{" ".join(statement.split())[:60]}" is not understood, and to skip it could give wrong figures'
    return Message(what, "save the case with savecase, or write the values out", f"line {line}")


def _body(rest: Iterator[Statement]) -> list[Statement]:
    """The statements of the block that has just begun, which are taken from `rest` with the block's end."""
    body = []
    depth = 1
    for line, statement in rest:
        if _word(statement) in _BLOCKS:
            depth += 1
        elif _word(statement) in _ENDS:
            depth -= 1
        if not depth:
            break
        body.append((line, statement))
    return body


def _changed(struct: Any, path: list[str], change: Callable[[Any], Any]) -> Any:
    """A copy with one field changed, since in MATLAB no two variables share a value."""
    if not path:
        return change(struct)
    if isinstance(struct, Unknown):
        return struct
    fields = struct if isinstance(struct, dict) else {}
    return fields | {path[0]: _changed(fields.get(path[0]), path[1:], change)}


class Workspace:
    """Variables by name. One that a statement has spoilt is an `Unknown`, which holds the errors."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}
        self.outputs: list[str] = []  # of the file's function
        self.errors: list[Message] = []  # of statements that could have changed any variable
        self._steps = 0

    def read(self, text: str) -> None:
        program = list(statements(text))
        if program and _word(program[0][1]) == "function":
            self.outputs = re.findall(r"\w+", program.pop(0)[1].rpartition("=")[0])[1:]
        # Further functions act only through the statements that call them.
        last = next((k for k, (_, each) in enumerate(program) if _word(each) == "function"), len(program))
        with np.errstate(all="ignore"):
            try:
                self._run(program[:last], None)
            except RecursionError:
                self.errors.append(Message("its blocks are nested too deeply", "write the values out"))

    def _run(self, program: list[Statement], doubt: Unknown | None) -> None:
        """Follow these statements. With a `doubt`, it is not known whether they take effect."""
        rest = iter(program)
        for line, statement in rest:
            if (word := _word(statement)) in _BLOCKS:
                body = _body(rest)
                unsure = Unknown(_error(line, statement))
                jumps = {"return", "break", "continue"} & {_word(each) for _, each in body}
                if doubt or jumps or not self._loop(line, statement, body):
                    self._spoil(statement, doubt or unsure)
                    self._run(body, doubt or unsure)
                if "return" in jumps:
                    doubt = doubt or unsure
            elif word == "return" and not doubt:
                return
            elif word in _BRANCHES and doubt:
                self._spoil(statement, doubt)
            elif word not in {*_ENDS, "return", "break", "continue"}:
                self._do(line, statement, doubt)

    def _loop(self, line: int, head: str, body: list[Statement]) -> bool:
        """Whether this is a `for` over known numbers, which has then been followed."""
        if not (found := re.fullmatch(r"for\s+(\w+)\s*=(.*)", head)):
            return False
        try:
            (turns,) = Expression(found[2], self.values, line).value().astype(float)
        except (Unknown, *NOT_UNDERSTOOD):
            return False
        self._steps += len(turns) * (len(body) + 1)
        for turn in turns:
            if self._steps > MAX_STEPS:
                return False
            self.values[found[1]] = np.full((1, 1), turn)
            self._run(body, None)
        return True

    def _spoil(self, head: str, doubt: Unknown) -> None:
        """Make unknown what a block's head assigns: a loop's variable, or in a statement on the same line."""
        for name in re.findall(r"(\w+)(?:\.\w+)*\s*(?:\([^=]*\))?\s*=(?!=)", head):
            self.values[name] = doubt

    def _do(self, line: int, statement: str, doubt: Unknown | None) -> None:
        """Follow one statement that begins no block."""
        word = _word(statement)
        code = re.sub(TEXT, "", statement)
        if _REACHES.match(code) and not re.match(rf"{word}(\.\w+)*\s*=(?!.*\beval)", code) and word not in self.values:
            self.errors.append(_error(line, statement))
        elif found := _ASSIGNMENT.fullmatch(statement):
            self._assign(line, found, doubt)
        elif word in ("clear", "clearvars"):
            names = re.findall(r"[^\s(),']+", statement)[1:]
            if doubt or not all(name.isidentifier() for name in names):
                self.values = dict.fromkeys(self.values, Unknown(_error(line, statement)))
            elif names in ([], ["all"]):
                self.values = {}
            else:
                self.values = {name: value for name, value in self.values.items() if name not in names}
        elif not (word in self.values or _COMMAND.fullmatch(word) or re.match(r"\w+\s*\(.+\)", statement)):
            self.errors.append(_error(line, statement))

    def _assign(self, line: int, statement: re.Match[str], doubt: Unknown | None) -> None:
        target, part, code = statement.groups()

        def change(old: Any) -> Any:
            if part and isinstance(old, Unknown):
                return old
            try:
                if doubt or target.startswith("["):
                    return doubt or Unknown(_error(line, statement[0]))
                expression = Expression(code, self.values, line)
                return self._with_part(old, part, expression) if part else expression.value()
            except Unknown as unknown:
                return unknown
            except NOT_UNDERSTOOD:
                return Unknown(_error(line, statement[0]))

        names = re.findall(rf"{_TARGET}|~", target)
        if len(names) == 2 and not doubt and (sized := re.fullmatch(r"\s*size\(([\w.]+)\)", code)):
            for axis, name in enumerate(names, 1):
                self._do(line, f"{name.replace('~', 'ans')} = size({sized[1]}, {axis})", None)
        elif not re.fullmatch(r"\s*idx_\w+", code):  # MATPOWER's names of columns, which are built in
            for name in names:
                self.values = _changed(self.values, name.split("."), change)

    @staticmethod
    def _with_part(old: Any, part: str, expression: Expression) -> np.ndarray:
        """The matrix after `matrix(rows, columns) = value`, which may enlarge it or, with [], cut it."""
        if not (part.startswith("(") and part.endswith(")")):
            raise ValueError
        matrix = np.zeros((0, 0)) if old is None else old
        value = expression.value().astype(float)
        index = expression.index(matrix if matrix.size else np.zeros((len(value), 0)), part[1:-1])
        if expression.code.strip() == "[]":
            axis = [len(places) == size for places, size in zip(index, matrix.shape, strict=True)][::-1].index(True)
            return np.delete(matrix, index[axis], axis)
        grown = np.zeros(fitting(*np.maximum(matrix.shape, [places.max(initial=-1) + 1 for places in index]).tolist()))
        grown[: matrix.shape[0], : matrix.shape[1]] = matrix
        shape = fitting(*map(len, index))
        if value.size != 1 and np.squeeze(value).shape != tuple(size for size in shape if size != 1):
            raise ValueError
        grown[np.ix_(*index)] = value if value.size == 1 else value.reshape(shape)
        return grown
