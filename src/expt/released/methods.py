"""Methods that version 0.2 had under other names. A class registers for them by inheriting from one of these."""

from typing import Any


def _under_both_names(cls: type, renamed: dict[str, str]) -> None:
    """Whichever name a class defines a method by, it can be called and overridden by both."""
    for old, new in renamed.items():
        if old in vars(cls):
            setattr(cls, new, vars(cls)[old])
        elif new in vars(cls):
            setattr(cls, old, vars(cls)[new])


class CostNames:
    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        _under_both_names(cls, {"pose": "build"})


class ProblemNames:
    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        _under_both_names(cls, {"appraise": "evaluate", "faults": "own_violations", "cures": "next_steps"})


class EvaluationNames:
    enforced: list[str]
    reported: list[str]

    @property
    def broken(self) -> list[str]:
        return self.enforced

    @property
    def tolerated(self) -> list[str]:
        return self.reported


class ReadingNames:
    errors: list[Any]

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        _under_both_names(cls, {"settle": "raise_errors"})

    @property
    def faults(self) -> list[Any]:
        return self.errors

    @faults.setter
    def faults(self, errors: list[Any]) -> None:
        self.errors = errors
