"""Completes the site that mkdocs.yml describes.

The pages are written to be read in the repository, so some link to files outside docs/. The site gets a page for each
such file, the README as its first page, and an API reference from the docstrings of the public names.
"""

import os
import re
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from mkdocs.structure.files import File, Files

from ipsc.kinds import KINDS

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
# A block of code, which is left as it is, or the path in a link.
CODE_OR_LINK = re.compile(r"^```.*?^```$|(?<=\]\()(?!https?:)(?P<path>[^)#\s]+)", re.MULTILINE | re.DOTALL)


def on_files(files: Files, config: Any) -> Files:
    """MkDocs calls this once it has listed docs/."""
    waiting, seen = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))], set()
    while waiting:
        source = waiting.pop()
        if source in seen:
            continue
        seen.add(source)
        text, linked = _page_for(source)
        waiting += [target for target in linked if target.is_file() and DOCS not in target.parents]
        if listed := files.get_file_from_path(_site_path(source)):
            listed.content_string = text
        else:
            files.append(File.generated(config, _site_path(source), content=text))
    for package in public_packages():
        files.append(File.generated(config, f"api/{package.__name__}.md", content=_reference(package)))
    _complete_navigation(config.nav, [page.src_uri for page in files.documentation_pages()])
    return files


def public_packages() -> list[ModuleType]:
    """The packages that have an `__all__`."""
    folders = sorted(path.parent for path in (ROOT / "ipsc").rglob("__init__.py"))
    packages = [import_module(".".join(folder.relative_to(ROOT).parts)) for folder in folders]
    return [package for package in packages if hasattr(package, "__all__")]


def _site_path(source: Path) -> str:
    if source == ROOT / "README.md":
        return "index.md"
    if DOCS in source.parents:
        return source.relative_to(DOCS).as_posix()
    return f"repository/{source.relative_to(ROOT).as_posix().removesuffix('.md')}.md".replace("/.", "/")


def _page_for(source: Path) -> tuple[str, list[Path]]:
    """The Markdown for a file, with its links changed to the site's paths, and the files that it links to."""
    text, linked = source.read_text(encoding="utf-8"), []
    if source.suffix != ".md":
        language = "python" if source.suffix == ".py" else "text"
        return f"# {source.relative_to(ROOT).as_posix()}\n\n```{language}\n{text}```\n", []

    def relinked(found: re.Match[str]) -> str:
        if not found["path"]:
            return found[0]
        linked.append((source.parent / found["path"]).resolve())
        return Path(os.path.relpath(_site_path(linked[-1]), Path(_site_path(source)).parent)).as_posix()

    return CODE_OR_LINK.sub(relinked, text), linked


def _reference(package: ModuleType) -> str:
    """Names are imported on first use, so mkdocstrings must be told where each one is defined."""
    parts = [f"# {package.__name__}", package.__doc__ or "", f"Import these names from `{package.__name__}`."]
    for name in package.__all__:
        member = getattr(package, name)
        home = getattr(member, "__module__", "")
        parts.append(f"::: {home}.{member.__name__}" if home.startswith("ipsc") else f"## `{name}`")
    return "\n\n".join(parts)


def _complete_navigation(navigation: list[dict[str, Any]], pages: list[str]) -> None:
    sections = {title: entries for section in navigation for title, entries in section.items()}
    named = [entry for entries in sections.values() if isinstance(entries, list) for entry in entries]
    kinds = [f"kinds/{kind}.md" for kind in KINDS]
    for page in dict.fromkeys([*kinds, *pages]):
        if page in named or page == "index.md" or page.startswith("repository/"):
            continue
        folder = page.partition("/")[0]
        sections[{"kinds": "Kinds of problem", "api": "API reference"}.get(folder, "More")].append(page)
    navigation[:] = [section for section in navigation if all(section.values())]
