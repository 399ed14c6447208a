"""The results of finished points, each under its fingerprint."""

import json
import logging
from pathlib import Path

from ipsc.core.errors import InputError
from ipsc.core.files import format_for, require_writable, write_text
from ipsc.result import Result


class Store:
    """Ordinary result files in `folder`/points, or in memory where there is no folder or it cannot be written."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = None if folder is None else folder.absolute()
        self._texts: dict[str, str] = {}
        if folder is not None:
            format_for(folder, [], "a sweep is saved in a folder, so name one")
            require_writable(folder, folder=True)
            require_writable(folder / "points", folder=True)

    def file_name(self, key: str) -> str | None:
        """The point's file, relative to the sweep's folder."""
        return None if self._folder is None or key in self._texts else f"points/{key}.json"

    def put(self, key: str, result: Result) -> None:
        """Save a point's result."""
        if self._folder is not None:
            try:
                return write_text(self._folder / f"points/{key}.json", result.to_json() + "\n")
            except InputError as error:
                logging.getLogger("ipsc").warning("%s. The point is in the table, but it is not saved.", error)
        self._texts[key] = result.to_json()
        return None

    def get(self, key: str) -> Result:
        """Open a point's result."""
        if self._folder is None or key in self._texts:
            return Result.from_dict(json.loads(self._texts[key]))
        return Result.load(self._folder / f"points/{key}.json")

    def reusable(self, key: str) -> Result | None:
        """What an earlier sweep saved, unless it is damaged or another try might do better."""
        try:
            result = self.get(key)
        except (KeyError, InputError):
            return None
        settled = result.stop == "converged" or (result.stop == "time_limit" and result.verified)
        return result if settled and result.verified is not False else None
