"""Sentences that keep the arguments they mention as data, so that the command can name its flags instead."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Argument:
    """An argument as it is typed in Python: `gap`, `sep=`, `missing="drop"`, or a constraint's class name."""

    typed: str

    def __str__(self) -> str:
        return self.typed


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
        message.parts = ()
        for part in parts:
            message.parts += part.parts if isinstance(part, Message) else (part,)
        return message

    def __add__(self, other: str) -> Message:
        return Message(self, other)

    def __radd__(self, other: str) -> Message:
        return Message(other, self)


def warn(*parts: object) -> None:
    """Warn with a `Message`, from the line that called the function that warns."""
    warnings.warn(Message(*parts), stacklevel=3)


def joined(separator: str, items: Iterable[object]) -> Message:
    """`separator.join(items)`, keeping the parts."""
    parts: list[object] = []
    for item in items:
        parts += [separator, item]
    return Message(*parts[1:])
