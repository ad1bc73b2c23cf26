"""Groups that grow by merging. SciPy has the same, behind an import that takes longer than reading most files."""

from collections.abc import Hashable
from typing import Any


class DisjointSet:
    """Every item starts in a group of its own."""

    def __init__(self) -> None:
        self._above: dict[Hashable, Hashable] = {}

    def __getitem__(self, item: Hashable) -> Any:
        """The item that stands for its group."""
        above = self._above
        while item in above:
            grandparent = above.get(above[item], above[item])
            above[item] = grandparent
            item = grandparent
        return item

    def merge(self, one: Hashable, other: Hashable) -> bool:
        """Join the sets of these two. Returns whether they were different."""
        one = self[one]
        other = self[other]
        if one != other:
            self._above[other] = one
        return one != other
