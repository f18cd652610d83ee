"""Telling the formats apart, and finding the files that belong together."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import ModelError
from ..files import PathLike
from .document import Item, load
from .msp_reader import read_mspformat
from .sof_reader import StochOptFormat
from .sources import Source

if TYPE_CHECKING:
    import networkx

_JSON = r"\.json(\.(gz|bz2|xz))?$"
_PROBLEM = re.compile(rf"\.(problem|sof){_JSON}", re.IGNORECASE)
_LATTICE = re.compile(rf"\.lattice{_JSON}", re.IGNORECASE)


def read(path: PathLike, lattice: PathLike | None = None) -> tuple[Any, networkx.DiGraph]:
    """A Pyomo model and its policy graph, from StochOptFormat or MSPFormat, plain or compressed.

    ``lattice`` is MSPFormat's second file, by default NAME.lattice.json beside NAME.problem.json.
    A file in an archive is named as ``library.zip/a.problem.json``, or not at all if it is the only one.
    """
    source = open_problem(path)
    document = load(source)
    if is_stochoptformat(document):
        if lattice is not None:
            raise ModelError(f"{source.name} is StochOptFormat, which takes no lattice. Leave that out.")
        problem = StochOptFormat(document)
        return problem.model, problem.graph
    return read_mspformat(document, load(_lattice_of(source, lattice)))


def open_problem(path: PathLike) -> Source:
    return _unwrapped(Source.open(path), _PROBLEM, "problem (*.sof.json or *.problem.json)")


def is_stochoptformat(document: Item) -> bool:
    """Otherwise it is MSPFormat. Anything else is refused."""
    if isinstance(document.value, list):
        raise document.error("found a list, as in a file of cuts, where a problem is an object.")
    if any(key in document for key in ("root", "nodes", "subproblems")):
        return True
    if "objective" in document:
        raise document.error("this is MathOptFormat, which has no stages. Give a StochOptFormat file.")
    if any(key in document for key in ("variables", "constraints", "maximize")):
        return False
    if any(isinstance(entry, dict) and "stage" in entry for entry in document.value.values()):
        raise document.error("this is a lattice. Give the NAME.problem.json that it belongs to.")
    raise document.error('this is neither StochOptFormat (with "nodes") nor MSPFormat (with "variables").')


def _unwrapped(source: Source, pattern: re.Pattern[str], what: str) -> Source:
    while source.is_archive:
        found = source.members if len(source.members) == 1 else _matching(source, pattern)
        source = source.only(found, what)
    return source


def _matching(archive: Source, pattern: re.Pattern[str]) -> list[Source]:
    return archive.search(lambda name: pattern.search(name) is not None)


def _lattice_of(problem: Source, given: PathLike | None) -> Source:
    what, archive = "lattice (*.lattice.json)", problem.archive
    if given is not None:
        inside = archive is not None and isinstance(given, str | os.PathLike) and not _on_disk(Path(given))
        source = archive.member(Path(given).as_posix()) if archive and inside else Source.open(given)
        return _unwrapped(source, _LATTICE, what)
    if archive is not None:
        found = _matching(archive, _LATTICE)
        namesakes = [one for one in found if _LATTICE.sub("", one.name) == _PROBLEM.sub("", problem.name)]
        return archive.only(namesakes or found, what)
    stem = _PROBLEM.sub("", problem.name)
    for suffix in ("", ".gz", ".bz2", ".xz"):
        if os.path.isfile(name := f"{stem}.lattice.json{suffix}"):
            return _unwrapped(Source.open(name), _LATTICE, what)
    raise ModelError(
        f"{problem.name} is MSPFormat, but {stem}.lattice.json is missing. Name the lattice to use."
    )


def _on_disk(path: Path) -> bool:
    return any(os.path.isfile(part) for part in (path, *path.parents))
