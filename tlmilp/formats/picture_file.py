"""Saving figures and animations."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from tlmilp.errors import InputError
from tlmilp.formats.text import PathLike, check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.animation import Animation
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".svg", ".pdf", ".gif")


def check_picture_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot tell the format of {path}. End its name in one of {', '.join(_SUFFIXES)}.")
    check_writable(path)


def save_picture(path: PathLike, picture: "Figure | Animation") -> None:
    with replacing(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if hasattr(picture, "savefig"):
            picture.savefig(scratch, dpi=110)
        else:
            picture.save(scratch, writer="pillow", dpi=80)
