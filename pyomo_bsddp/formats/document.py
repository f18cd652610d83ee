"""JSON whose every value knows its place in the file."""

from __future__ import annotations

import gzip
import json
import math
import os
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches
from typing import Any, TypeVar

import numpy as np

from ..errors import ModelError
from ..files import PathLike, write_atomically
from ..modeling.outcomes import PROBABILITY_TOLERANCE
from .sources import Source

MAX_NESTING = 256
_T = TypeVar("_T")


class Item:
    """A value in a document. Reading it as what it is not raises a ModelError that says where it is."""

    __slots__ = ("key", "parent", "value")

    def __init__(self, value: Any, key: str | int, parent: Item | None = None) -> None:
        self.value, self.key, self.parent = value, key, parent

    @property
    def place(self) -> str:
        item, steps = self, []
        while item.parent is not None:
            plain = isinstance(item.key, str) and item.key.isidentifier()
            steps.append(f".{item.key}" if plain else f"[{shown(item.key)}]")
            item = item.parent
        return f"{item.key}, at {''.join(reversed(steps)).removeprefix('.') or 'the top level'}"

    def error(self, message: str) -> ModelError:
        return ModelError(f"{self.place}: {message}")

    def __contains__(self, key: str) -> bool:
        return key in self._object()

    def __getitem__(self, key: str) -> Item:
        if key not in self._object():
            raise self.error(f"the key {shown(key)} is missing.")
        return Item(self.value[key], key, self)

    def get(self, key: str, default: Any) -> Item:
        return Item(self._object().get(key, default), key, self)

    def __iter__(self) -> Iterator[Item]:
        if not isinstance(self.value, list):
            raise self.expected("a list")
        return (Item(value, position, self) for position, value in enumerate(self.value))

    def fields(self) -> dict[str, Item]:
        return {Item(key, key, self).text(): Item(value, key, self) for key, value in self._object().items()}

    def text(self) -> str:
        if not isinstance(self.value, str):
            raise self.expected("text")
        if not self.value.isascii() and any("\ud800" <= letter <= "\udfff" for letter in self.value):
            raise self.expected("valid Unicode text")
        return self.value

    def number(self, infinity: float | None = None) -> float:
        """A finite number, or the one infinity that is allowed."""
        if not isinstance(self.value, float) or not (math.isfinite(self.value) or self.value == infinity):
            raise self.expected("a finite number")
        return self.value

    def integer(self, least: int = 0, most: float = math.inf) -> int:
        if not (isinstance(self.value, float) and self.value.is_integer() and least <= self.value <= most):
            span = f"{least} or more" if math.isinf(most) else f"from {least} to {most}"
            raise self.expected(f"a whole number, {span}")
        return int(self.value)

    def probability(self) -> float:
        if not 0 <= self.number() <= 1 + PROBABILITY_TOLERANCE:
            raise self.expected("a probability, from 0 to 1")
        return self.value

    def among(self, choices: Mapping[str, _T], what: str) -> _T:
        """What this text stands for."""
        if self.text() not in choices:
            raise self.unknown(self.value, choices, what)
        return choices[self.value]

    def unknown(self, name: str, choices: Collection[str], what: str) -> ModelError:
        near = get_close_matches(name[:100], list(choices)[:10_000], 1)
        hint = f" Did you mean {shown(near[0])}?" if near else ""
        return self.error(f"{shown(name)} is not {what}.{hint}")

    def expected(self, what: str) -> ModelError:
        return self.error(f"expected {what}, but found {shown(self.value)}.")

    def _object(self) -> dict[str, Any]:
        if isinstance(self.value, _Repeats):
            raise self.error(f"the key {shown(self.value.key)} is given more than once.")
        if not isinstance(self.value, dict):
            raise self.expected("an object")
        return self.value


def load(source: Source) -> Item:
    """Parse JSON in any Unicode encoding. All numbers become floats."""
    encoding = json.detect_encoding(source.data)
    try:
        text = source.data.decode(encoding)
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise ModelError(
            f"{source.name}, line {line}: the byte 0x{error.object[error.start]:02x} is not valid "
            f"{error.encoding.upper()}. If this is JSON in another encoding, save it as UTF-8."
        ) from None
    if _nesting(source.data if encoding.startswith("utf-8") else text.encode()) > MAX_NESTING:
        raise ModelError(f"{source.name} nests lists and objects deeper than the limit of {MAX_NESTING}.")
    try:
        return Item(json.loads(text, parse_int=float, object_pairs_hook=_object), source.name)
    except json.JSONDecodeError as error:
        before = text[: error.pos].replace("\r\n", "\n").replace("\r", "\n")
        line, column = before.count("\n") + 1, len(before) - before.rfind("\n")
        fault = (
            "the file ends too early" if error.pos >= len(text.rstrip()) else error.msg.removesuffix(" at")
        )
        raise ModelError(f"{source.name}, line {line}, column {column}: not valid JSON ({fault}).") from None


def write_json(path: PathLike, document: Any) -> None:
    data = json.dumps(document, allow_nan=False, separators=(",", ":")).encode() + b"\n"
    write_atomically(path, gzip.compress(data, mtime=0) if os.fspath(path).endswith(".gz") else data)


def distribution(probabilities: Mapping[_T, float], place: Item, whole: bool) -> dict[_T, float]:
    """Probabilities that sum to 1, or unless ``whole`` to less, with no more than rounding put right."""
    total = math.fsum(probabilities.values())
    if total > 1 + PROBABILITY_TOLERANCE or (whole and total < 1 - PROBABILITY_TOLERANCE):
        raise place.error(f"the probabilities sum to {total:.10g}, {'not' if whole else 'more than'} 1.")
    scale = total if whole or total > 1 else 1.0
    return {key: probability / scale for key, probability in probabilities.items()}


def shown(value: Any) -> str:
    if isinstance(value, dict | _Repeats | list):
        return "a list" if isinstance(value, list) else "an object"
    if isinstance(value, float):
        return f"{value:.15g}"
    text = json.dumps(value, ensure_ascii=False).encode(errors="backslashreplace").decode()
    return text if len(text) <= 80 else f"{text[:76]}...{text[-1]}"


class _Repeats:
    """An object with a repeated key. A parser would keep the last value, and silently lose the others."""

    def __init__(self, key: str) -> None:
        self.key = key


def _object(pairs: list[tuple[str, Any]]) -> Any:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        return _Repeats(Counter(key for key, _ in pairs).most_common(1)[0][0])
    return fields


def _nesting(data: bytes) -> int:
    """The depth of the brackets outside strings, found before a parser recurses into them."""
    others = bytes(set(range(256)) - set(b'"[]{}'))
    marks = data.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, others).replace(b'""', b"")
    codes = np.frombuffer(marks, dtype=np.uint8)
    quotes = codes == ord('"')
    brackets = codes[~quotes & ~np.logical_xor.accumulate(quotes)]
    opening = (brackets == ord("[")) | (brackets == ord("{"))
    return int(np.cumsum(2 * opening.astype(np.int8) - 1, dtype=np.int32).max(initial=0))
