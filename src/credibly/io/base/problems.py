"""Collects the problems of an input, so that a user can mend them all in one go."""

from collections.abc import Iterator
from contextlib import contextmanager

from credibly.errors import InputError


class ProblemList(InputError):
    """Several problems, kept apart so that an outer collector can list them flat."""

    messages: tuple[str, ...] = ()


def messages_of(error: InputError) -> tuple[str, ...]:
    """The very objects that were raised, as a `Finding` is more than its text."""
    return getattr(error, "messages", ()) or error.args[:1]


class Problems:
    def __init__(self) -> None:
        self._messages: dict[str, None] = {}

    def __len__(self) -> int:
        return len(self._messages)

    def add(self, message: str) -> None:
        self._messages[message] = None

    @contextmanager
    def collect(self) -> Iterator[None]:
        """Records an InputError raised in the block, and carries on after the block."""
        try:
            yield
        except InputError as error:
            for message in messages_of(error):
                self.add(message)

    def raise_any(self) -> None:
        messages = tuple(self._messages)
        if len(messages) == 1:
            raise InputError(messages[0])
        if messages:
            lines = ["- " + message.replace("\n", "\n  ") for message in messages]
            error = ProblemList("\n".join([f"{len(messages)} problems were found:", *lines]))
            error.messages = messages
            raise error
