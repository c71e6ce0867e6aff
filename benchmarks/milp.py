"""A mixed-integer program with convex curves, solved by outer approximation on HiGHS."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

Terms = Mapping[int, float]
Point = NDArray[np.float64]

# Neighbouring tangents lie this factor apart in their distance from the pole, which leaves an error below 0.5%.
TANGENT_SPACING = 1.15
CURVE_TOLERANCE = 2e-6


@dataclass(frozen=True)
class Curve:
    """Σ terms ≥ height(x) when the switch is on, where height is convex and falls from a pole at `pole`."""

    terms: Terms
    switch: int
    x: int
    height: Callable[[complex], complex]
    pole: float
    x_range: tuple[float, float]


@dataclass
class Program:
    costs: list[float] = field(default_factory=list)
    binary: list[bool] = field(default_factory=list)
    rows: list[tuple[Terms, float, float]] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)

    def variable(self, cost: float = 0.0, binary: bool = False) -> int:
        self.costs.append(cost)
        self.binary.append(binary)
        return len(self.costs) - 1

    def require(self, terms: Terms, low: float = -math.inf, high: float = math.inf) -> None:
        self.rows.append((terms, low, high))

    def require_curve(self, curve: Curve) -> None:
        self.curves.append(curve)
        near, far = (x - curve.pole for x in curve.x_range)
        for distance in np.geomspace(near, far, 2 + int(math.log(far / near, TANGENT_SPACING))):
            self._add_tangent(curve, curve.pole + distance)

    def minimise(self, gap: float) -> Point | None:
        """A point that costs at most 1 + `gap` times the least, or None when there is no feasible one."""
        best, best_cost = None, math.inf
        while (relaxed := self._solve(None, gap / 4, best_cost * (1 - gap))) is not None:
            point = self._tighten(relaxed)
            if point is not None and point @ self.costs < best_cost:
                best, best_cost = point, float(point @ self.costs)
            if best_cost * (1 - gap * 3 / 4) <= relaxed @ self.costs:
                break
        return best

    def _tighten(self, relaxed: Point) -> Point | None:
        """Keep the switches as they are, and add tangents until every curve holds."""
        point: Point | None = relaxed
        while point is not None and (broken := [curve for curve in self.curves if _is_broken(curve, point)]):
            for curve in broken:
                self._add_tangent(curve, point[curve.x])
            point = self._solve(np.round(relaxed), 0.0, math.inf)
        return point

    def _add_tangent(self, curve: Curve, x: float) -> None:
        step = 1e-20
        value = curve.height(complex(x, step))
        slope = value.imag / step
        self.require({**curve.terms, curve.x: -slope, curve.switch: slope * x - value.real}, low=0.0)

    def _solve(self, switches: Point | None, gap: float, cutoff: float) -> Point | None:
        rows = [*self.rows, (dict(enumerate(self.costs)), -math.inf, cutoff)]
        entries = [(row, column, value) for row, (terms, _, _) in enumerate(rows) for column, value in terms.items()]
        row_numbers, columns, values = zip(*entries, strict=True)
        matrix = coo_array((values, (row_numbers, columns)), shape=(len(rows), len(self.costs))).tocsr()
        result = milp(
            self.costs,
            constraints=LinearConstraint(matrix, [row[1] for row in rows], [row[2] for row in rows]),
            integrality=np.array(self.binary, dtype=np.int64) * (switches is None),
            bounds=Bounds(
                np.where(self.binary, 0.0 if switches is None else switches, 0.0),
                np.where(self.binary, 1.0 if switches is None else switches, np.inf),
            ),
            options={"mip_rel_gap": gap, "presolve": False},
        )
        if result.status not in (0, 2):
            raise RuntimeError(f"HiGHS found neither an optimum nor that there is none: {result.message}")
        return result.x


def _is_broken(curve: Curve, point: Point) -> bool:
    if point[curve.switch] < 0.5:
        return False
    reached = sum(point[column] * value for column, value in curve.terms.items())
    return bool(reached < curve.height(point[curve.x]).real * (1 - CURVE_TOLERANCE) - CURVE_TOLERANCE)
