"""The three ways a request can fail, and the wording their messages share."""

from __future__ import annotations

from collections.abc import Iterable

from .messages import Message, Wording


class PackageError(Exception):
    """Takes the parts of a `Message`, and so carries the arguments that it concerns."""

    def __init__(self, *parts: object) -> None:
        self.message = Message(*parts)
        super().__init__(self.message)

    @property
    def arguments(self) -> tuple[object, ...]:
        """The arguments and constraints that the message names."""
        return tuple(part for part in self.message.parts if not isinstance(part, str | Wording))


class InputError(PackageError, ValueError):
    """The data or an argument cannot be used. The message names it and the way out."""


class TooFewError(InputError):
    """The units or the events cannot bear an estimate. Another subgroup may still have one."""


class InfeasibleError(PackageError, RuntimeError):
    """It is proved that no design meets the request."""


class SolverError(PackageError, RuntimeError):
    """No design was found, and none was proved impossible."""


def listed(items: Iterable[object], most: int = 8) -> str:
    """Name the first few items and count the rest."""
    everything = list(items)
    shown = ", ".join(repr(str(item)) if isinstance(item, str) else str(item) for item in everything[:most])
    return shown if len(everything) <= most else f"{shown} and {len(everything) - most:,} more"
