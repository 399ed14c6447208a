"""Hands over what was solved. One output that fails costs neither the other outputs nor the result."""

import os
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ipsc.cli.options import BAD_INPUT, UNSOLVED
from ipsc.core.errors import IpscError
from ipsc.core.text import printable


class Delivery:
    """`exit_code` is None until an output has failed."""

    def __init__(self) -> None:
        self.exit_code: int | None = None

    @contextmanager
    def attempt(self, output: str) -> Iterator[None]:
        """Report a failure of the block that writes this output, and go on."""
        try:
            yield
        except BrokenPipeError:
            pass  # the reader wanted no more, as `head` does
        except IpscError as error:
            self._fail(str(error), BAD_INPUT)
        except OSError as error:
            self._fail(f"{output} cannot be written ({error.strerror or error})", BAD_INPUT)
        except Exception as error:
            if os.environ.get("IPSC_DEBUG"):
                raise
            self._fail(f"ipsc failed on {output} by a fault of its own: {error!r}. IPSC_DEBUG=1 shows where.", UNSOLVED)

    def _fail(self, message: str, exit_code: int) -> None:
        tell(printable(message))
        self.exit_code = self.exit_code or exit_code


def rescue(save: Callable[[Path], None]) -> None:
    """Save a result under a new name, in the current folder or else in the system's temporary one."""
    for folder in (os.getcwd, tempfile.gettempdir):
        with suppress(IpscError, OSError):
            save(path := Path(folder(), f"ipsc-result-{uuid.uuid4().hex[:8]}.json"))
            tell(f"The result is not lost: it is saved as {path}")
            return


def tell(message: str) -> None:
    """Print to standard error, if that can still be written."""
    with suppress(OSError):
        print(message, file=sys.stderr)
