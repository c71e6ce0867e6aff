"""An instance's `basis`: a digest of all that it was sized for. While it matches, there is nothing to search.

Python hashes numbers, and tuples of them, the same in every process. It does not do so for text, which gets a CRC.
"""

from collections.abc import Iterable
from zlib import crc32

from flexshare.planner.model import Problem, Service, Use

# Ends the basis of an instance that is sized, but near which a step was held back for lack of moves.
PENDING = "+"


class Digests:
    def __init__(self, problem: Problem) -> None:
        pool = problem.pool
        self._links_matter = bool(pool.default_delay or pool.delays)
        self._setting = _code(f"{problem.priorities} {float(pool.default_delay)} {sorted(pool.delays.items())}")
        self._groups = {g.name: hash((_code(g.name), g.max_cpu, g.fixed_cost, g.cpu_cost)) for g in pool.groups}
        self._names = {name: _code(name) for name in problem.functions}
        self._functions = {n: hash((_code(n + f.queueing), f.cpu_per_flow)) for n, f in problem.functions.items()}

    def of_service(self, service: Service) -> int:
        code = self._names.get
        hops = [(code(hop.function, 0), hop.rate, hop.weight, hop.isolated, hop.slots) for hop in service.hops]
        links = [(code(k.source, 0), code(k.target, 0), k.weight) for k in service.links] if self._links_matter else []
        return hash((_code(service.key), service.max_delay, service.pinned, *hops, *links))

    def of_instance(self, function: str, group: str, millicores: int, uses: Iterable[tuple[int, Use]]) -> str:
        """`uses` pairs each use with its service's digest, in any order."""
        members = sum([hash((digest, use.share, use.classes)) for digest, use in uses])
        digest = hash((self._setting, self._functions[function], self._groups[group], millicores, members))
        return f"{digest % 2**48:012x}"


def _code(text: str) -> int:
    return crc32(text.encode(errors="replace"))
