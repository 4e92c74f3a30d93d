"""Making and saving figures without pyplot, so that no window or global state is involved."""

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from tlmilp.errors import InputError
from tlmilp.formats.text import PathLike, check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.animation import Animation
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".svg", ".pdf", ".gif")


def new_figure(width: float, height: float) -> "Figure":
    """A figure of this many inches that lays itself out and shows in a notebook."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)

    def as_png() -> bytes:
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png")
        return buffer.getvalue()

    figure._repr_png_ = as_png  # type: ignore[attr-defined]
    return figure


def as_plain_text(figure: "Figure") -> "Figure":
    """Keep matplotlib from reading dollar signs in users' names as mathematics."""
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        text.set_parse_math(False)
    return figure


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
