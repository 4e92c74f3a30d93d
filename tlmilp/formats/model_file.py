"""MILPs as MPS and LP files."""

import re
from pathlib import Path

from tlmilp.compiler.milp import Milp
from tlmilp.errors import InputError
from tlmilp.formats.text import PathLike, check_writable, replacing


def check_model_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".mps", ".lp"):
        raise InputError(f"cannot tell the format of {path}. End its name in .mps or .lp.")
    check_writable(path)


def write_model(path: PathLike, milp: Milp) -> None:
    from tlmilp.solvers import highs

    check_model_path(path)
    with replacing(path) as scratch:
        if not highs.write(milp, str(scratch), _portable(milp.names), milp.row_names):
            raise InputError(f"cannot write {path}: HiGHS refused. Check the disk, and that the numbers are moderate.")


def _portable(names: list[str]) -> list[str]:
    """Distinct names that every reader takes: ASCII words that cannot be mistaken for a number."""
    taken: dict[str, None] = {}
    for name in names:
        plain = re.sub(r"[^A-Za-z0-9_]", lambda found: f"u{ord(found[0]):04x}", name.replace(".", "_"))[-200:]
        plain = f"v_{plain}" if re.match(r"(?i)inf|nan|e\d|\d", plain) else plain
        while plain in taken:
            plain += "_"
        taken[plain] = None
    return list(taken)
