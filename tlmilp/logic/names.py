"""What may be a name."""

import re
from collections.abc import Iterable, Mapping

from tlmilp.errors import InputError

STEP = "step"
RESERVED = frozenset(
    {"X", "WX", "F", "G", "U", "R", "W", "true", "false", "not", "and", "or", "implies", "iff", "abs", "inf"}
    | {"next", "weak_next", "eventually", "always", "until", "release", "weak_until"}
)
_NAME = re.compile(r"[^\W\d]\w*(\.[^\W\d]\w*)*")


def check_name(name: object, kind: str) -> str:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise InputError(
            f"{name!r} cannot name a {kind}. Use letters, digits and underscores, and do not start with a digit."
        )
    if name in RESERVED:
        raise InputError(f"'{name}' is reserved by the formula language and cannot name a {kind}. Try '{name}_1'.")
    return name


def check_distinct(names_by_kind: Mapping[str, Iterable[str]]) -> None:
    seen: dict[str, str] = {}
    for kind, names in names_by_kind.items():
        for name in names:
            if check_name(name, kind) in seen:
                raise InputError(f"duplicate name '{name}': it is declared as {seen[name]} and as {kind}. Rename one.")
            seen[name] = kind
