"""The lines of fields. They are looked up only once there is a fault, which keeps reading a good file fast."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import count
from typing import Any

import yaml

from flexshare.cli.files.faults import FieldPath
from flexshare.cli.files.from_yaml import events


def find_lines(text: str, paths: Iterable[FieldPath]) -> dict[FieldPath, int]:
    """A path starts with its document's index. One that is not in the text gets the line of its nearest parent."""
    prefixes = {path: [path[:length] for length in range(len(path), 0, -1)] for path in paths}
    wanted = {prefix for group in prefixes.values() for prefix in group}
    found: dict[FieldPath, int] = {}
    stream, documents = events(text), count()
    # Some JSON is not YAML, and what follows it then has no line.
    with suppress(yaml.YAMLError):
        for event in stream:
            if isinstance(event, yaml.DocumentStartEvent):
                first = next(stream)
                _walk(stream, first, first, (next(documents),), wanted, found)
    known = {path: [found[prefix] for prefix in group if prefix in found] for path, group in prefixes.items()}
    return {path: lines[0] for path, lines in known.items() if lines}


def _walk(
    stream: Iterator[Any], label: Any, event: Any, path: FieldPath, wanted: set[FieldPath], found: dict[FieldPath, int]
) -> None:
    """`label` is the event that stands for the value in a message: its key, where it has one."""
    if path in wanted:
        found[path] = label.start_mark.line + 1
    if not isinstance(event, yaml.CollectionStartEvent):
        return
    for index in count():
        child = next(stream)
        if isinstance(child, yaml.CollectionEndEvent):
            return
        if isinstance(event, yaml.MappingStartEvent):
            _walk(stream, child, next(stream), (*path, getattr(child, "value", "")), wanted, found)
        else:
            _walk(stream, child, child, (*path, index), wanted, found)
