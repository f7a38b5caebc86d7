"""Sentences that keep the arguments they mention as data, so that the command can name its flags instead."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Argument:
    """An argument as it is typed in Python: `gap`, `sep=`, `missing="drop"`, or a constraint's class name."""

    typed: str

    def __str__(self) -> str:
        return self.typed

    @property
    def name(self) -> str:
        return self.typed.partition("=")[0]

    @property
    def value(self) -> str | None:
        """What follows the equals sign, or None if there is none."""
        _, equals, value = self.typed.partition("=")
        return value if equals else None


@dataclass(frozen=True)
class Wording:
    """A way out that differs by more than a name between Python and the command."""

    python: str
    command: str

    def __str__(self) -> str:
        return self.python


class Message(str):
    """The text for Python, which remembers its `parts`: strings, arguments, wordings and constraints.

    Adding keeps the parts. An f-string gives the plain text, so pass a message on as a part of the next.
    """

    parts: tuple[object, ...]

    def __new__(cls, *parts: object) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(inner for part in parts for inner in _parts_of(part))
        return message

    def __add__(self, other: str) -> Message:
        return Message(self, other)

    def __radd__(self, other: str) -> Message:
        return Message(other, self)


def joined(separator: str, items: Iterable[object]) -> Message:
    """`separator.join(items)`, keeping the parts."""
    parts: list[object] = []
    for item in items:
        parts += [separator, item]
    return Message(*parts[1:])


def spelt(text: str, spell: Callable[[object], str]) -> str:
    """The text with each part that is not a string written by `spell`."""
    return "".join(part if isinstance(part, str) else spell(part) for part in _parts_of(text))


def _parts_of(text: object) -> tuple[object, ...]:
    return text.parts if isinstance(text, Message) else (text,)
