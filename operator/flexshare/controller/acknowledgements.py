"""Asking pods which table they obey. The answer goes into an annotation, so it outlives the operator."""

import asyncio
import itertools
import json
from collections.abc import Callable, Iterable

import aiohttp

from flexshare.api import kinds
from flexshare.controller.backoff import backoff
from flexshare.dataplane.table import ADMIN_PORT
from flexshare.manifests import names
from flexshare.manifests.rollout.observed import Pod
from flexshare.manifests.writes import Write

# The kubelet can miss an annotation's change until its next sync, a minute on. Another change makes it look again.
_NUDGE_AT_ATTEMPTS = (16, 22)
_LONGEST_ANSWER = 4096


class Acknowledgements:
    def __init__(self, session: aiohttp.ClientSession, wake: Callable[[], None]) -> None:
        self._session, self._wake = session, wake
        # Both by the pod's uid and the version that it is to report.
        self._asking: dict[tuple[str, str], asyncio.Task[None]] = {}
        self._notes: dict[tuple[str, str], dict[str, str]] = {}

    def follow(self, pods: Iterable[Pod]) -> list[Write]:
        """Keeps asking those of the pods that are behind, and gives the writes for what has been learnt so far."""
        behind = {(pod.uid, pod.table.version): pod for pod in pods if pod.ready and pod.table and not pod.acknowledged}
        for question in self._asking.keys() - behind.keys():
            self._asking.pop(question).cancel()
            self._notes.pop(question, None)
        for question in behind.keys() - self._asking.keys():
            self._asking[question] = asyncio.create_task(self._ask(behind[question].ip, question))
        return [
            Write("merge", kinds.POD, pod.key, pod.uid, {"metadata": {"annotations": note}})
            for question, pod in behind.items()
            if (note := self._notes.get(question)) and not note.items() <= pod.annotations.items()
        ]

    async def _ask(self, ip: str, question: tuple[str, str]) -> None:
        version = question[1]
        for attempt in itertools.count(1):
            if await self._version_in_force(ip) == version:
                self._notes[question] = {names.ACKNOWLEDGED: version}
                return self._wake()
            if attempt in _NUDGE_AT_ATTEMPTS:
                self._notes[question] = {names.NUDGE: f"{version}/{attempt}"}
                self._wake()
            await asyncio.sleep(backoff(1 + attempt // 5, 0.1, 5.0))
        return None

    async def _version_in_force(self, ip: str) -> object:
        url = f"http://{f'[{ip}]' if ':' in ip else ip}:{ADMIN_PORT}/table"
        try:
            async with self._session.get(
                url, allow_redirects=False, timeout=aiohttp.ClientTimeout(total=5)
            ) as response:
                return json.loads(await response.content.read(_LONGEST_ANSWER))["version"]
        except (aiohttp.ClientError, OSError, ValueError, KeyError, TypeError):
            return None
