"""From text to JSON values, within limits that stop a hostile file early.

YAML is built from libyaml's events, as PyYAML's loaders have no limits and hide duplicate keys.
"""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from flexshare.cli.files import scalars
from flexshare.cli.files.faults import Fault, FieldPath, UnreadableError

MAX_DEPTH = 100
# etcd stores at most 1.5 MiB an object, and real objects spend well over six bytes on a value.
MAX_OBJECT_VALUES = 250_000
MAX_OBJECTS = 50_000
# In characters. Aliases may add this much to a file, which lets 2,000 services share a graph of 4 kB.
MAX_ALIASED = 8_000_000

Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TOO_DEEP = f"it is nested more than {MAX_DEPTH} levels deep"
_TOO_MANY_VALUES = f"an object has more than {MAX_OBJECT_VALUES:,} values, which no cluster would store"
_TOO_MANY_OBJECTS = f"it has more than {MAX_OBJECTS:,} objects"
_SPACE = re.compile(r"[ \t\n]*")


@dataclass(slots=True)
class Document:
    value: Any = None
    faults: list[Fault] = field(default_factory=list)


def parse(text: str) -> list[Document]:
    """Like kubectl, takes text that starts with a brace for JSON if it can, and else for YAML."""
    if text.lstrip().startswith("{"):
        try:
            return _parse_json(text)
        except json.JSONDecodeError as error:
            try:
                return _parse_yaml(text)
            except UnreadableError:
                if re.match(r'\s*\{\s*"', text):
                    raise UnreadableError(
                        f"not valid JSON: {error.msg} (column {error.colno})", error.lineno
                    ) from error
                raise
    return _parse_yaml(text)


def events(text: str) -> Iterator[Any]:
    return iter(Loader(text).get_event, None)


def _parse_yaml(text: str) -> list[Document]:
    try:
        return _YamlBuilder(text).documents()
    except yaml.MarkedYAMLError as error:
        mark, start = error.problem_mark, error.context_mark
        line = text.split("\n", mark.line + 1)[mark.line : mark.line + 1] if mark else []
        hint = "; indent with spaces, not tabs" if line and re.match(r" *\t", line[0]) else ""
        context = f" ({error.context} that starts on line {start.line + 1})" if start and not hint else ""
        raise UnreadableError(
            f"not valid YAML: {error.problem}{context}{hint}", mark.line + 1 if mark else None
        ) from error
    except yaml.reader.ReaderError as error:
        character = chr(error.character) if isinstance(error.character, int) else error.character
        line_number = text.count("\n", 0, max(text.find(character), 0)) + 1
        raise UnreadableError(f"the character {character!a} is not allowed in YAML", line_number) from error


class _YamlBuilder:
    def __init__(self, text: str) -> None:
        self._events = events(text)
        self._path: list[str | int] = []
        self._faults: list[Fault] = []
        # Each anchor's value, with its count of values, of characters and of levels once its aliases are expanded.
        self._anchors: dict[str, tuple[Any, int, int, int]] = {}
        self._values = self._characters = self._deepest = 0
        self._aliased = self._objects = self._values_before_object = 0

    def documents(self) -> list[Document]:
        documents = []
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                self._anchors, self._faults = {}, []
                self._start_object(event)
                documents.append(Document(self._value(next(self._events)), self._faults))
        return documents

    def _start_object(self, event: Any) -> None:
        self._objects += 1
        self._values_before_object = self._values
        if self._objects > MAX_OBJECTS:
            raise UnreadableError(_TOO_MANY_OBJECTS, _line(event))

    def _value(self, event: Any) -> Any:
        self._values += 1
        if self._values - self._values_before_object > MAX_OBJECT_VALUES:
            raise UnreadableError(_TOO_MANY_VALUES, _line(event))
        if event.anchor is None:
            return self._scalar(event) if type(event) is yaml.ScalarEvent else self._collection(event)
        return self._alias(event) if type(event) is yaml.AliasEvent else self._anchored(event)

    def _scalar(self, event: Any) -> scalars.Scalar:
        text: str = event.value
        self._characters += len(text)
        try:
            if event.tag:
                return scalars.tagged(text, event.tag)
            return text if event.style else scalars.plain(text)
        except ValueError as error:
            self._faults.append(Fault(tuple(self._path), str(error), _line(event)))
            return text

    def _anchored(self, event: Any) -> Any:
        values, characters, deepest = self._values, self._characters, self._deepest
        self._anchors.pop(event.anchor, None)
        self._deepest = len(self._path)
        value = self._scalar(event) if type(event) is yaml.ScalarEvent else self._collection(event)
        levels = self._deepest - len(self._path)
        self._anchors[event.anchor] = value, self._values - values, self._characters - characters, levels
        self._deepest = max(deepest, self._deepest)
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            cause = f"the alias *{event.anchor:.60} has no complete anchor before it in the same document"
            raise UnreadableError(cause, _line(event))
        value, values, characters, levels = self._anchors[event.anchor]
        self._values += values
        self._characters += characters
        # A value counts as a few characters, so that empty ones are not free.
        self._aliased += characters + 4 * values
        if self._aliased > MAX_ALIASED or self._values - self._values_before_object > MAX_OBJECT_VALUES:
            raise UnreadableError("its aliases expand to more than any cluster would store", _line(event))
        self._descend(levels, event)
        return value

    def _descend(self, levels: int, event: Any) -> None:
        self._deepest = max(self._deepest, len(self._path) + levels)
        if self._deepest > MAX_DEPTH:
            raise UnreadableError(_TOO_DEEP, _line(event))

    def _collection(self, event: Any) -> Any:
        self._descend(1, event)
        holds_objects = self._path == ["items"]
        self._path.append(0)
        value = self._mapping() if type(event) is yaml.MappingStartEvent else self._sequence(holds_objects)
        self._path.pop()
        return value

    def _sequence(self, holds_objects: bool) -> list[Any]:
        items: list[Any] = []
        while type(event := next(self._events)) is not yaml.SequenceEndEvent:
            if holds_objects:
                self._start_object(event)
            self._path[-1] = len(items)
            items.append(self._value(event))
        return items

    def _mapping(self) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        lines: dict[str, int] = {}
        while type(event := next(self._events)) is not yaml.MappingEndEvent:
            key = self._value(event)
            if key is None or isinstance(key, dict | list):
                raise UnreadableError("a key must be text; is this a template that was not filled in?", _line(event))
            self._path[-1] = key = key if type(key) is str else scalars.key_text(key)
            value = self._value(next(self._events))
            if key == "<<" and not getattr(event, "style", None):
                _merge(mapping, value, event)
                continue
            if key in lines:
                cause = f"duplicate key, already set on line {lines[key]}"
                self._faults.append(Fault(tuple(self._path), cause + _missing_separator(key), _line(event)))
            mapping[key], lines[key] = value, event.start_mark.line + 1
        return mapping


def _missing_separator(key: str) -> str:
    return "; is a --- missing between two objects?" if key == "apiVersion" else ""


def _merge(mapping: dict[str, Any], merged: object, event: Any) -> None:
    """As in kubectl, and unlike the YAML standard, a merge overrides the keys above it."""
    for source in reversed(merged) if isinstance(merged, list) else [merged]:
        if not isinstance(source, dict):
            raise UnreadableError("<< takes a mapping or a list of mappings", _line(event))
        mapping.update(source)


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


class _Pairs(list[tuple[str, Any]]):
    """A JSON object before its keys are checked."""


def _parse_json(text: str) -> list[Document]:
    decoder = json.JSONDecoder(object_pairs_hook=_Pairs, parse_int=lambda s: int(s) if len(s) < 30 else float(s))
    builder, documents = _JsonBuilder(), []
    position = _skip_space(text, 0)
    while position < len(text):
        try:
            value, end = decoder.raw_decode(text, position)
        except RecursionError as error:
            raise UnreadableError(_TOO_DEEP) from error
        documents.append(builder.document(value))
        position = _skip_space(text, end)
    return documents


def _skip_space(text: str, position: int) -> int:
    match = _SPACE.match(text, position)
    return match.end() if match else position


class _JsonBuilder:
    def __init__(self) -> None:
        self._faults: list[Fault] = []
        self._objects = self._values = 0

    def document(self, value: object) -> Document:
        self._faults = []
        return Document(self._value(value, ()), self._faults)

    def _value(self, value: object, path: FieldPath) -> Any:
        self._count(path)
        if isinstance(value, str):
            return _without_lone_surrogates(value)
        if isinstance(value, _Pairs):
            return self._mapping(value, path)
        if isinstance(value, list):
            return [self._value(item, (*path, index)) for index, item in enumerate(value)]
        if isinstance(value, bool) or not isinstance(value, int | float):
            return value
        if math.isfinite(value):
            return scalars.json_number(value)
        self._faults.append(Fault(path, f"{value} is not a finite number"))
        return str(value)

    def _mapping(self, pairs: _Pairs, path: FieldPath) -> dict[str, Any]:
        mapping = {}
        for key, value in pairs:
            key = _without_lone_surrogates(key)
            if key in mapping:
                self._faults.append(Fault((*path, key), "duplicate key"))
            mapping[key] = self._value(value, (*path, key))
        return mapping

    def _count(self, path: FieldPath) -> None:
        if not path or (len(path) == 2 and path[0] == "items"):
            self._objects, self._values = self._objects + 1, 0
        self._values += 1
        if len(path) > MAX_DEPTH:
            raise UnreadableError(_TOO_DEEP)
        if self._values > MAX_OBJECT_VALUES:
            raise UnreadableError(_TOO_MANY_VALUES)
        if self._objects > MAX_OBJECTS:
            raise UnreadableError(_TOO_MANY_OBJECTS)


def _without_lone_surrogates(text: str) -> str:
    return text if text.isascii() else re.sub("[\ud800-\udfff]", "\ufffd", text)
