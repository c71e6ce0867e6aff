"""Just enough HTTP/1.1 for flows, on bare sockets: aiohttp takes half a minute to import on 10m of CPU.

A connection carries one request. kube-proxy balances connections, so a kept one would stick to an instance that
its service has left, and would upset the equal shares of several instances.
"""

import asyncio
import logging
import socket
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from http import HTTPStatus

MAX_HEAD_BYTES = 32 * 1024
_READ_BYTES = 64 * 1024
_REQUEST_SECONDS = 10.0

log = logging.getLogger(__name__)


class ProtocolError(ConnectionError):
    """The peer did not speak HTTP, or stopped halfway."""


@dataclass(frozen=True, slots=True)
class Request:
    path: str
    # Names are in lower case.
    headers: Mapping[str, str]


@dataclass(frozen=True, slots=True)
class Response:
    status: HTTPStatus
    body: str
    content_type: str = "text/plain; charset=utf-8"

    def encode(self) -> bytes:
        body = self.body.encode()
        return (
            f"HTTP/1.1 {self.status.value} {self.status.phrase}\r\nContent-Type: {self.content_type}\r\n"
            f"Content-Length: {len(body)}\r\nConnection: close\r\n\r\n"
        ).encode() + body


Handler = Callable[[Request], Awaitable[Response]]


async def _read_message(peer: socket.socket, *, is_response: bool) -> tuple[list[str], dict[str, str]]:
    """The words of the first line, and the headers. The body is read and dropped."""
    loop = asyncio.get_running_loop()
    received = b""
    while b"\r\n\r\n" not in received:
        if len(received) > MAX_HEAD_BYTES:
            raise ProtocolError("the headers are too long")
        if not (chunk := await loop.sock_recv(peer, _READ_BYTES)):
            raise ProtocolError("the connection closed before the headers ended")
        received += chunk
    head, _, body = received.partition(b"\r\n\r\n")
    first, *lines = head.decode("latin-1").split("\r\n")
    headers = {name.lower(): value.strip() for name, _, value in (line.partition(":") for line in lines)}
    if is_response and "content-length" not in headers:
        while await loop.sock_recv(peer, _READ_BYTES):
            pass
    else:
        await _skip(peer, _number(headers.get("content-length", "0"), "Content-Length") - len(body))
    return first.split(), headers


async def _skip(peer: socket.socket, length: int) -> None:
    while length > 0:
        if not (chunk := await asyncio.get_running_loop().sock_recv(peer, _READ_BYTES)):
            raise ProtocolError("the connection closed before the body ended")
        length -= len(chunk)


def _number(text: str, what: str) -> int:
    if not (text.isdecimal() and len(text) < 20):
        raise ProtocolError(f"{what} is not a number")
    return int(text)


class Listener:
    """Serves one port, on every address if none is given."""

    def __init__(self, address: str, port: int, handler: Handler, exchanges: set[asyncio.Task[None]]) -> None:
        """`exchanges` holds each accepted connection until it is answered, which may be after `close`."""
        self.handler = handler
        self._exchanges = exchanges
        self._loop = asyncio.get_running_loop()
        both = not address and socket.has_dualstack_ipv6()
        family = socket.AF_INET6 if both or ":" in address else socket.AF_INET
        self._socket = socket.create_server((address, port), family=family, backlog=1024, dualstack_ipv6=both)
        self._socket.setblocking(False)
        self._watch()

    def close(self) -> None:
        # Closing would reset the connections that the kernel has completed, so take them first.
        self._accept()
        self._loop.remove_reader(self._socket)
        self._socket.close()

    def _watch(self) -> None:
        if self._socket.fileno() >= 0:
            self._loop.add_reader(self._socket, self._accept)

    def _accept(self) -> None:
        while True:
            try:
                peer, _ = self._socket.accept()
            except BlockingIOError:
                return
            except OSError as error:
                log.warning("Cannot accept a connection: %s", error)
                self._loop.remove_reader(self._socket)
                self._loop.call_later(0.1, self._watch)
                return
            peer.setblocking(False)
            exchange = self._loop.create_task(self._exchange(peer))
            self._exchanges.add(exchange)
            exchange.add_done_callback(self._exchanges.discard)

    async def _exchange(self, peer: socket.socket) -> None:
        with peer:
            try:
                await self._loop.sock_sendall(peer, (await self._answer(peer)).encode())
            except OSError as error:
                log.debug("A client left: %r", error)

    async def _answer(self, peer: socket.socket) -> Response:
        try:
            async with asyncio.timeout(_REQUEST_SECONDS):
                words, headers = await _read_message(peer, is_response=False)
        except ProtocolError as error:
            return Response(HTTPStatus.BAD_REQUEST, f"{error}\n")
        if len(words) != 3 or not words[2].startswith("HTTP/1."):
            return Response(HTTPStatus.BAD_REQUEST, "this is not an HTTP/1 request\n")
        if words[0] != "GET":
            return Response(HTTPStatus.NOT_IMPLEMENTED, "only GET is served\n")
        return await self.handler(Request(words[1].partition("?")[0], headers))


class Client:
    """Sends each GET on a connection of its own, and never repeats one."""

    # A Service keeps its address unless it is made anew. A name in use is looked up again in the background,
    # so that no flow waits for DNS; an unused one is forgotten.
    _REFRESH_SECONDS = 5.0
    _FORGET_SECONDS = 30.0

    def __init__(self) -> None:
        self._addresses: dict[str, tuple[float, str]] = {}
        self._lookups: dict[str, asyncio.Task[str]] = {}

    async def get(self, host: str, port: int, path: str = "/", headers: Mapping[str, str] | None = None) -> int:
        """The status, once the whole response has arrived. Raises OSError."""
        loop = asyncio.get_running_loop()
        address = await self._resolve(host)
        authority = f"[{host}]" if ":" in host else host
        lines = "".join(f"{name}: {value}\r\n" for name, value in (headers or {}).items())
        request = f"GET {path} HTTP/1.1\r\nHost: {authority}:{port}\r\nConnection: close\r\n{lines}\r\n"
        with socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET) as peer:
            peer.setblocking(False)
            await loop.sock_connect(peer, (address, port))
            await loop.sock_sendall(peer, request.encode())
            words, _ = await _read_message(peer, is_response=True)
        return _number(words[1] if len(words) > 1 else "", "the status")

    async def _resolve(self, host: str) -> str:
        loop = asyncio.get_running_loop()
        found_at, address = self._addresses.get(host, (-float("inf"), ""))
        age = loop.time() - found_at
        if age > self._REFRESH_SECONDS and host not in self._lookups:
            self._lookups[host] = lookup = loop.create_task(self._look_up(host))
            # Nobody awaits a refresh, and its failure leaves the old address in use.
            lookup.add_done_callback(lambda done: done.cancelled() or done.exception())
        return address if age < self._FORGET_SECONDS else await asyncio.shield(self._lookups[host])

    async def _look_up(self, host: str) -> str:
        loop = asyncio.get_running_loop()
        try:
            # As bytes, since text would have Python import the IDNA tables.
            found = await loop.getaddrinfo(host.encode(), None, type=socket.SOCK_STREAM)
        finally:
            del self._lookups[host]
        now = loop.time()
        address = min((family, str(where[0])) for family, _, _, _, where in found)[1]
        self._addresses = {
            name: known for name, known in self._addresses.items() if now - known[0] < self._FORGET_SECONDS
        }
        self._addresses[host] = (now, address)
        return address
