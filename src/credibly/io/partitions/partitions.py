"""A value for each partition of a table, and the ways to work on them wherever they lie."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sized
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Generic, TypeVar

T = TypeVar("T", covariant=True)
R = TypeVar("R")
Parcel = TypeVar("Parcel", bound=Sized)


class Partitions(ABC, Generic[T]):
    """Functions must pickle. What they refuse in several partitions is raised as one error."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def ask(self, question: Callable[[T], R]) -> list[R]:
        """Each partition's answer, in order. Answers travel, so they should be small."""

    @abstractmethod
    def derive(self, step: Callable[[T], R]) -> "Partitions[R]":
        """New values, which stay with their partitions."""

    @abstractmethod
    def where(self, test: Callable[[T], bool]) -> "Partitions[T]":
        """The partitions that pass."""

    @abstractmethod
    def exchange(
        self, deal: Callable[[T], dict[int, Parcel]], gather: Callable[[list[Parcel]], R]
    ) -> "Partitions[R]":
        """A partition for each number that parcels are dealt to, in order, made of its parcels."""

    def release(self) -> None:
        """Free the values now if others hold them, as this process may be slow to collect them."""

    def total(self, question: Callable[[T], R]) -> R:
        return added(self.ask(question))


def added(answers: Iterable[R]) -> R:
    """Always in the partitions' order, so that rounding does not depend on where they lie."""
    return reduce(add, answers)


@dataclass(frozen=True)
class InMemory(Partitions[T]):
    """In this process. A table that is read whole is one partition."""

    values: list[T]

    def __len__(self) -> int:
        return len(self.values)

    def ask(self, question: Callable[[T], R]) -> list[R]:
        return [question(value) for value in self.values]

    def derive(self, step: Callable[[T], R]) -> "InMemory[R]":
        return InMemory(self.ask(step))

    def where(self, test: Callable[[T], bool]) -> "InMemory[T]":
        return InMemory([value for value in self.values if test(value)])

    def exchange(
        self, deal: Callable[[T], dict[int, Parcel]], gather: Callable[[list[Parcel]], R]
    ) -> "InMemory[R]":
        dealt = self.ask(deal)
        numbers = sorted({number for parcels in dealt for number in parcels})
        return InMemory(
            [gather([p.pop(number) for p in dealt if number in p]) for number in numbers]
        )
