"""Output that is written whole or not at all."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ipsc.core.errors import InputError


def require_writable(path: Path, *, folder: bool = False) -> None:
    """Refuse a path that cannot be written, so that no solve is wasted on it. Missing folders are fine."""
    try:
        if path.exists() and path.is_dir() != folder:
            raise InputError.at(str(path), "is a file; name a folder" if folder else "is a folder; name a file")
        home = path.absolute() if folder else path.absolute().parent
        nearest = next(place for place in (home, *home.parents) if place.exists())
        with tempfile.TemporaryFile(dir=nearest):
            pass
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
    return InputError.at(str(path), f"cannot be written ({getattr(error, 'strerror', error)}); choose another path")
