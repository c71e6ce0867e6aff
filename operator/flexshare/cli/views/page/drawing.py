"""Geometry for a graph of cards in columns, whose lines pass between the cards and never behind one."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Generic, NamedTuple, TypeVar

ContentT = TypeVar("ContentT")

CARD_WIDTH = 176
_LEAST_GUTTER = 50
_GAP = 28
_MARGIN = 34
# More columns than these do not fit a laptop's screen.
_MOST_COLUMNS = 6
# Lines that pass through one gap take turns among these offsets from its middle.
_LANES = (0, 4, -4, 8, -8)
_ARROW = 5


@dataclass(frozen=True, slots=True)
class Card(Generic[ContentT]):
    key: Hashable
    function: str
    height: int
    content: ContentT


class Port(NamedTuple):
    card: Hashable
    # From the card's top.
    offset: int


class Spot(NamedTuple):
    column: int
    x: int
    y: int


def assign_columns(
    depths: Mapping[str, float], calls: set[tuple[str, str]], heights: Mapping[str, int]
) -> list[list[str]]:
    """Each function stands right of its callers, except in a loop or where that would take too many columns."""
    order = sorted(heights, key=lambda function: depths.get(function, 0.0))
    column: dict[str, int] = {}
    for function in order:
        column[function] = max((n + 1 for caller, n in column.items() if (caller, function) in calls), default=0)
    if max(column.values(), default=0) >= _MOST_COLUMNS:
        total, filled = sum(heights.values()), 0
        for function in sorted(order, key=lambda function: column[function]):
            column[function] = int((filled + heights[function] / 2) / total * _MOST_COLUMNS)
            filled += heights[function]
    return [[function for function in order if column[function] == n] for n in sorted(set(column.values()))]


class Drawing(Generic[ContentT]):
    def __init__(self, cards: Sequence[Card[ContentT]], depths: Mapping[str, float], calls: set[tuple[str, str]]):
        """`depths` orders the functions from the entry onwards."""
        self.cards: list[tuple[Spot, Card[ContentT]]] = []
        # For each column, the heights at which a line can cross it.
        self._gaps: list[list[int]] = []
        self._crossings: Counter[tuple[int, int]] = Counter()
        heights: Counter[str] = Counter()
        for card in cards:
            heights[card.function] += card.height + _GAP
        columns = assign_columns(depths, calls, heights)
        tallest = max((sum(heights[function] for function in functions) for functions in columns), default=0)
        # Lines that climb far need room between the columns, where the page has it.
        spare = (_MOST_COLUMNS - len(columns)) * (CARD_WIDTH + _LEAST_GUTTER) // max(len(columns) - 1, 1)
        self._gutter = max(_LEAST_GUTTER, min(_LEAST_GUTTER + spare, tallest // 4))
        for column, functions in enumerate(columns):
            y = _GAP + (tallest - sum(heights[function] for function in functions)) // 2
            self._gaps.append([y - _GAP // 2])
            for card in (card for function in functions for card in cards if card.function == function):
                self.cards.append((Spot(column, self._left(column), y), card))
                y += card.height + _GAP
                self._gaps[column].append(y - _GAP // 2)
        self._spots = {card.key: spot for spot, card in self.cards}
        self.width = self._left(len(columns)) - self._gutter + _MARGIN
        self.height = tallest + _GAP

    def entry(self, port: Port) -> str:
        """The SVG path of a short line into a port."""
        spot = self._spots[port.card]
        return f"M{spot.x - _MARGIN + 10} {spot.y + port.offset}H{spot.x}{_arrowhead()}"

    def route(self, source: Port, target: Port) -> str:
        """The SVG path from the right side of one card to the left side of another."""
        start, end = self._spots[source.card], self._spots[target.card]
        y_from, y_to = start.y + source.offset, end.y + target.offset
        forward = end.column > start.column
        crossed = range(start.column + 1, end.column) if forward else range(start.column, end.column - 1, -1)
        # Each stop is where the line meets a column, where it leaves it, and at what height.
        stops = [(start.x, start.x + CARD_WIDTH, y_from)]
        for step, column in enumerate(crossed, start=1):
            sides = self._left(column), self._left(column) + CARD_WIDTH
            y = self._cross(column, y_from + (y_to - y_from) * step / (len(crossed) + 1))
            stops.append((*sides, y) if forward else (sides[1], sides[0], y))
        stops.append((end.x, end.x + CARD_WIDTH, y_to))
        path = f"M{stops[0][1]} {y_from}"
        for (came, x1, y1), (x2, goes, y2) in pairwise(stops):
            reach = max(abs(x2 - x1), _LEAST_GUTTER) // 2
            out, back = (reach if right > left else -reach for left, right in ((came, x1), (x2, goes)))
            path += f"H{x1}C{x1 + out} {y1} {x2 - back} {y2} {x2} {y2}"
        return path + _arrowhead()

    def _cross(self, column: int, wanted: float) -> int:
        gaps = self._gaps[column]
        gap = min(gaps, key=lambda y: abs(y - wanted)) if gaps[0] <= wanted <= gaps[-1] else round(wanted)
        lane = _LANES[self._crossings[column, gap] % len(_LANES)]
        self._crossings[column, gap] += 1
        return gap + lane

    def _left(self, column: int) -> int:
        return _MARGIN + column * (CARD_WIDTH + self._gutter)


def _arrowhead() -> str:
    return f"m{-_ARROW - 1} {-_ARROW + 1}l{_ARROW} {_ARROW - 1}l{-_ARROW} {_ARROW - 1}"
