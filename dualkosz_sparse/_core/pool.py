"""Working memory that callers borrow, so that many threads can share one solver."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Pool(Generic[Item]):
    """list.pop and append are atomic. A lock could be left held by a fork."""

    def __init__(self) -> None:
        self._idle: list[tuple[int, Item]] = []

    def take(self, threads: int) -> Item | None:
        try:
            made_for, item = self._idle.pop()
        except IndexError:
            return None
        return item if made_for == threads else None

    def give_back(self, threads: int, item: Item) -> None:
        self._idle.append((threads, item))

    @contextmanager
    def lend(self, threads: int, make: Callable[[], Item]) -> Iterator[Item]:
        item = self.take(threads) or make()
        yield item
        self.give_back(threads, item)
