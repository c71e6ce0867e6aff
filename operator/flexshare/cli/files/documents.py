"""From text to documents, whether it is YAML or JSON."""

import json
import re

from flexshare.cli.files import limits
from flexshare.cli.files.faults import Document, UnreadableError
from flexshare.cli.files.from_json import parse_json
from flexshare.cli.files.from_yaml import parse_yaml


def parse(text: str) -> list[Document]:
    """Like kubectl, takes text that starts with a brace for JSON if it can, and else for YAML."""
    if text.count("\n") + text.count(",") > limits.MAX_SEPARATORS:
        raise UnreadableError(f"it has more than {limits.MAX_SEPARATORS:,} lines and values")
    if text.count("\n---") > limits.MAX_OBJECTS:
        raise UnreadableError(limits.TOO_MANY_OBJECTS)
    if text.lstrip().startswith("{"):
        try:
            return parse_json(text)
        except json.JSONDecodeError as error:
            try:
                return parse_yaml(text)
            except UnreadableError:
                if re.match(r'\s*\{\s*"', text):
                    raise UnreadableError(
                        f"not valid JSON: {error.msg} (column {error.colno})", error.lineno
                    ) from error
                raise
    return parse_yaml(text)
