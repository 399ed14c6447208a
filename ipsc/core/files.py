"""Output that is written whole or not at all."""

import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ipsc.core.errors import InputError

# Endings that promise a format. An output path may have any other ending, or none.
_ENDINGS = "html json toml xlsx xlsm xls ods csv tsv yaml yml xml pdf png svg jpg docx pptx zip md"
_FORMATS = {f".{name}": name for name in _ENDINGS.split()} | {".htm": "html"}


def format_for(path: Path, formats: Sequence[str], cure: str) -> str | None:
    """The one of `formats` that a path's ending promises, or None if it promises none. Any other format is refused."""
    promised = None if path.is_dir() else _FORMATS.get(path.suffix.lower())
    if promised is not None and promised not in formats:
        raise InputError.at(str(path), f"ends in {path.suffix}, a format that is not written here; {cure}")
    return promised


def require_html(path: Path) -> None:
    """Refuse a path for a report that promises another format."""
    format_for(path, ["html"], "the report is an HTML page, so end it in .html. A browser can print it as a PDF")


def require_writable(path: Path, *, folder: bool = False) -> None:
    """Refuse a path that cannot be written, so that no solve is wasted on it. Missing folders are fine."""
    try:
        if path.exists() and path.is_dir() != folder:
            raise InputError.at(str(path), "is a file; name a folder" if folder else "is a folder; name a file")
        home = path.absolute() if folder else path.absolute().parent
        nearest = next(place for place in (home, *home.parents) if place.exists())
        # Not `tempfile`, which on Windows takes a refusal for a clash of names, and tries two billion others.
        probe = nearest / f".{uuid.uuid4().hex}"
        probe.touch(exist_ok=False)
        probe.unlink()
    except (OSError, ValueError) as error:
        raise _unwritable(path, error) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a scratch path that takes the place of `path` once the block has ended well."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        yield path  # a device or a pipe, which must not be replaced
        return
    target = path.resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            os.replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(path, error) from None


def write_text(path: Path, text: str) -> None:
    """Write a UTF-8 file, whole or not at all."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace", newline="")


def _unwritable(path: Path, error: Exception) -> InputError:
    # Windows locks a file while a program has it open.
    may_be_open = isinstance(error, PermissionError) and os.path.isfile(path)
    cure = "close it if it is open in Excel, or choose another path" if may_be_open else "choose another path"
    return InputError.at(str(path), f"cannot be written ({getattr(error, 'strerror', error)}); {cure}")
