"""The one error users see, and helpers that word it."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the place, the cause and a remedy."""


class BeyondPrecision(Exception):
    """Floating point cannot settle the problem. `solve` turns this into the status unknown."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence offering the nearest known word, or listing the first few."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(str(word).casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    if not by_folded:
        return "None is defined."
    return f"Choose from: {listing(list(by_folded.values()))}."


def listing(words: list[str], most: int = 12) -> str:
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def choice(kind: str, word: str, known: Iterable[str]) -> str:
    """Return `word` if it is one of `known`."""
    known = list(known)
    if word not in known:
        raise InputError(f"unknown {kind} '{word}'. {suggest(word, known)}")
    return word
