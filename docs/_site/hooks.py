"""What MkDocs needs to build the manual from pages that also read well in the repository."""

import html
import logging
import os
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

import sellby

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
# These pages of the manual live at the top of the repository.
TOP_PAGES = {"index.md": ROOT / "README.md", "contributing.md": ROOT / "CONTRIBUTING.md"}

_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+(?=[)#\s])")
_FENCE = re.compile(r"(^```.*?^```$)", re.M | re.S)
_MATH = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.S)
_log = logging.getLogger("mkdocs.hooks")


def on_files(files: Files, config: Any) -> Files:
    """Add the pages from outside docs/, and the repository's files to which a page links."""
    for name, path in TOP_PAGES.items():
        files.append(File.generated(config, name, abs_src_path=str(path)))
    for page in list(files.documentation_pages()):
        folder = Path(str(page.abs_src_path)).parent
        for link in _LINK.findall(page.content_string):
            target = Path(os.path.normpath(folder / link))
            if target.is_file() and _place(target) not in files.src_uris:
                files.append(File.generated(config, _place(target), abs_src_path=str(target)))
    return files


def _place(path: Path) -> str:
    """Where a file of the repository stands in the manual."""
    for name, page in TOP_PAGES.items():
        if path == page:
            return name
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    # MkDocs would make a page of a Markdown file, and would leave out a hidden or a Python one.
    name = Path(os.path.relpath(path, ROOT)).as_posix().lstrip(".")
    return f"repository/{name}" + (".txt" if path.suffix in ("", ".md", ".py") else "")


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Point links at the manual's own files, and list the public names where a page asks."""
    folder, here = Path(page.file.abs_src_path).parent, Path(page.file.src_uri).parent

    def relink(link: re.Match[str]) -> str:
        place = _place(Path(os.path.normpath(folder / link[0])))
        return Path(os.path.relpath(place, here)).as_posix()

    parts = _FENCE.split(markdown)
    parts[::2] = [_plain_bars(_LINK.sub(relink, prose)) for prose in parts[::2]]
    parts[1::2] = [re.sub(r"\A```math(\n.*\n)```\Z", r"$$\1$$", p, flags=re.S) for p in parts[1::2]]
    return "".join(parts).replace("<!-- every public name -->", _public_names())


def _plain_bars(prose: str) -> str:
    """In a table's code, GitHub needs a backslash before a bar, and MkDocs would show it."""
    return re.sub(r"`[^`\n]*`", lambda code: code[0].replace(r"\|", "|"), prose)


def _public_names() -> str:
    found = (getattr(sellby, name) for name in sorted(sellby.__all__, key=str.casefold))
    return "\n\n".join(f"::: {each.__module__}.{each.__qualname__}" for each in found)


def on_page_content(content: str, page: Any, **_: Any) -> str:
    """Typeset equations as MathML, which a browser shows with no script and no download."""

    def typeset(found: re.Match[str]) -> str:
        tag, source = found[1], html.unescape(found[2])
        # The converter knows this layout only by its other name.
        source = source.replace("{aligned}", "{align*}")
        mathml = convert(source, display="block" if tag == "div" else "inline")
        for command in re.findall(r">(\\[A-Za-z]+)<", mathml):
            _log.warning("%s: an equation has the unknown command %s", page.file.src_uri, command)
        return f'<{tag} class="arithmatex">{mathml}</{tag}>'

    return _MATH.sub(typeset, content)
