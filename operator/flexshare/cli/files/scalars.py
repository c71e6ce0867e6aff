"""Scalars as kubectl reads them: go-yaml's dialect of YAML 1.1, turned into JSON.

PyYAML's own rules differ: there `1e3` is text, `1:30` is 90, `y` is text and a date is an object.
"""

import base64
import math
import re
from functools import lru_cache

Scalar = str | int | float | bool | None

_WORDS: dict[str, Scalar] = {
    spelling: value
    for words, value in (("y,yes,true,on", True), ("n,no,false,off", False), ("null,~,", None))
    for word in words.split(",")
    for spelling in (word, word.title(), word.upper())
}
_NOT_FINITE = re.compile(r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)")
_PREFIXED = re.compile(r"[-+]?0([xX][0-9a-fA-F]+|[oO][0-7]+|[bB][01]+)")
_OCTAL = re.compile(r"[-+]?0[0-7]+")
_INTEGER = re.compile(r"[-+]?[0-9]{1,19}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_TAG = "tag:yaml.org,2002:"
_TAGGED_TYPES: dict[str, tuple[type, ...]] = {
    "int": (int,),
    "float": (int, float),
    "bool": (bool,),
    "null": (type(None),),
}
_INT64 = 2**63


def json_number(number: int | float) -> int | float:
    """JSON has one kind of number, so the API server takes `5.0` and `1e3` for integers."""
    if not -_INT64 <= number < _INT64:
        return float(number)
    return int(number) if number == int(number) else number


@lru_cache(maxsize=16384)
def plain(text: str) -> Scalar:
    """The value of a scalar that has no quotes and no tag."""
    if text in _WORDS:
        return _WORDS[text]
    if text[0] not in "+-.0123456789":
        return text
    if _NOT_FINITE.fullmatch(text):
        raise ValueError(f"{text} is not a finite number")
    digits = re.sub(r"(?<=[0-9])_(?=[0-9])", "", text) if text[0] == "." else text.replace("_", "")
    base = 0 if _PREFIXED.fullmatch(digits) else 8 if _OCTAL.fullmatch(digits) else None
    if base is not None and abs(whole := int(digits, base)) < 2 * _INT64:
        return json_number(whole)
    if _INTEGER.fullmatch(digits):
        return json_number(int(digits))
    if _FLOAT.fullmatch(digits) and math.isfinite(number := float(digits)):
        return json_number(number)
    return text


def tagged(text: str, tag: str) -> Scalar:
    name = tag.removeprefix(_TAG)
    if name == "binary":
        return base64.b64decode(text).decode(errors="replace")
    if name not in _TAGGED_TYPES:
        return text
    value = plain(text)
    if type(value) not in _TAGGED_TYPES[name]:
        raise ValueError(f"{text!r:.60} is not a !!{name}")
    return value


def key_text(key: Scalar) -> str:
    return str(key).lower() if isinstance(key, bool) else str(key)
