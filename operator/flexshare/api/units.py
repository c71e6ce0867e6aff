"""Durations and CPU quantities. One pattern serves both the CRDs and the parser, so the two cannot disagree."""

import math
import re
from decimal import Decimal
from typing import Annotated

from pydantic import BeforeValidator, WithJsonSchema

_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
# The micro sign and the Greek mu look alike, and keyboards give either.
_SECONDS = {"ns": "1e-9", "us": "1e-6", "µs": "1e-6", "μs": "1e-6", "ms": "1e-3", "s": "1", "m": "60", "h": "3600"}
_DURATION_PART = rf"({_NUMBER}) ?({'|'.join(_SECONDS)}) ?"
_DURATION = rf"^(?:{_DURATION_PART})+$"
_CPU = rf"^{_NUMBER}(?:[eE][+-]?[0-9]{{1,2}}|m)?$"
_LONGEST_TEXT = 32
_LONGEST_DURATION = 7 * 24 * 3600
_LEAST_CORES, _MOST_CORES = 0.01, 1_000_000


def parse_duration(text: object) -> float:
    """Seconds, from `250us`, `1.5 ms` or `1m30s`."""
    if not isinstance(text, str) or len(text) > _LONGEST_TEXT or not re.fullmatch(_DURATION, text):
        raise ValueError(f"{text!r:.60} is not a duration: give a number and a unit (ns, us, ms, s, m, h), as in 1.5ms")
    seconds = float(sum(Decimal(number) * Decimal(_SECONDS[unit]) for number, unit in re.findall(_DURATION_PART, text)))
    if seconds > _LONGEST_DURATION:
        raise ValueError(f"{text} is longer than the limit of {_LONGEST_DURATION // 3600}h")
    return seconds


def _parse_positive_duration(text: object) -> float:
    seconds = parse_duration(text)
    if seconds < 1e-9:
        raise ValueError(f"{text} is too short: it must be at least 1ns")
    return seconds


def parse_cpu(quantity: object) -> float:
    """Cores, from `2`, `"0.5"` or `500m`."""
    if isinstance(quantity, int | float) and not isinstance(quantity, bool):
        cores = quantity
    elif isinstance(quantity, str) and len(quantity) <= _LONGEST_TEXT and re.fullmatch(_CPU, quantity):
        cores = float(Decimal(quantity[:-1]) / 1000) if quantity.endswith("m") else float(quantity)
    else:
        raise ValueError(f"{quantity!r:.60} is not a CPU quantity: give cores or millicores, as in 2, 0.5 or 500m")
    if not _LEAST_CORES <= cores <= _MOST_CORES:
        raise ValueError(f"{quantity} is out of range: CPU must be between 10m and {_MOST_CORES} cores")
    return float(cores)


def format_duration(seconds: float) -> str:
    """Six significant digits and no exponent, so that it reads back as a duration."""
    if not math.isfinite(seconds):
        return "unbounded"
    unit = "s" if seconds >= 1 or seconds == 0 else "ms" if seconds >= 1e-4 else "us"
    return f"{Decimal(f'{seconds / float(_SECONDS[unit]):.6g}'):f}{unit}"


def format_cpu(millicores: int) -> str:
    return f"{millicores}m"


_DURATION_SCHEMA = {"type": "string", "pattern": _DURATION, "maxLength": _LONGEST_TEXT}
_ABOVE_ZERO = {"x-kubernetes-validations": [{"rule": "self.matches('[1-9]')", "message": "must be above zero"}]}

Duration = Annotated[float, BeforeValidator(parse_duration), WithJsonSchema(_DURATION_SCHEMA)]
PositiveDuration = Annotated[
    float, BeforeValidator(_parse_positive_duration), WithJsonSchema(_DURATION_SCHEMA | _ABOVE_ZERO)
]
# No CRD type takes both 0.5 and "500m". An untyped field does, and `parse_cpu` refuses what else gets through.
Cpu = Annotated[
    float,
    BeforeValidator(parse_cpu),
    WithJsonSchema({"x-kubernetes-preserve-unknown-fields": True, "pattern": _CPU, "maxLength": _LONGEST_TEXT}),
]
