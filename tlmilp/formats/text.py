"""Reading text as people save it, and writing files so that a failure loses nothing."""

import codecs
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tlmilp.errors import InputError, suggest

PathLike = str | os.PathLike[str]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_SIGNATURES = {
    b"PK\x03\x04": "a spreadsheet or zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x1f\x8b": "gzipped",
}


def read_text(path: PathLike, code_page: str | None = None) -> str:
    """The file's text with plain newlines. Text that is not Unicode is read in `code_page`, by default cp1252."""
    try:
        data = Path(path).read_bytes()
    except FileNotFoundError:
        folder, suffix = Path(path).parent, Path(path).suffix
        hint = suggest(Path(path).name, [file.name for file in folder.glob("*") if file.suffix == suffix])
        raise InputError(f"no such file. {hint if hint.startswith('Did') else 'Check the path.'}") from None
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}. Give the path of a readable file.") from None
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"this is {kind}, not text. Save it as plain text.")
    try:
        text = data.decode(_encoding(data, code_page))
    except LookupError:
        raise InputError(f"unknown code page '{code_page}'. Use a name such as cp1251 or shift_jis.") from None
    except UnicodeDecodeError as error:
        raise InputError(f"byte {error.start} is not valid {error.encoding} text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError("this is a binary file, not text. Save it as plain text.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _encoding(data: bytes, code_page: str | None) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:  # UTF-16 without a mark: Latin letters leave every other byte zero
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        # Five bytes mean nothing in cp1252; they come from another code page, most often in a column nobody reads.
        return code_page or ("latin-1" if set(data) & {0x81, 0x8D, 0x8F, 0x90, 0x9D} else "cp1252")
    return "utf-8"


def check_writable(path: PathLike) -> None:
    """Fail before the work, rather than after it."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {target.parent} does not exist. Create it first.")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied. Choose another place.")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A scratch path that takes the place of `path` only once it is complete."""
    check_writable(path)
    target = Path(path)
    special = target.exists() and not target.is_file()  # a pipe or a device is written, never replaced
    target = target if special else target.resolve()
    scratch = target if special else target.with_name(f".tlmilp-{uuid.uuid4().hex}{Path(path).suffix.lower()}")
    try:
        yield scratch
        if not special:
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}. Choose another place.") from None
    finally:
        if not special:
            scratch.unlink(missing_ok=True)
