"""Files that a problem file names are found beside it, wherever the command is run from."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from tlmilp.formats.text import PathLike

_folder: ContextVar[Path | None] = ContextVar("folder of the file being read", default=None)


@contextmanager
def reading_in(folder: Path | None) -> Iterator[None]:
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def data_path(name: PathLike) -> Path:
    """The path of a data file that the scenario file names. Call it from `Domain.build`."""
    return (_folder.get() or Path()) / name
