"""Confines this process to the sandbox's own loopback ports.

The clients have real hosts built in. Any attempt to resolve or reach one ends the process.
"""

import ipaddress
import os
import sys
from typing import Any, NoReturn
from urllib.parse import urlsplit

EXIT_CODE = 3

_allowed: set[tuple[str, int]] = set()


def confine() -> None:
    """Blocks every address until `allow` names it. This cannot be undone."""
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        del os.environ[name]
    # Without this, some systems supply a proxy from their own settings.
    os.environ["NO_PROXY"] = "*"
    sys.addaudithook(_audit)


def allow(url: str) -> str:
    """Opens the way to `url`, which must hold a literal loopback address and a port."""
    parts = urlsplit(url)
    host = parts.hostname or ""
    try:
        loopback = ipaddress.ip_address(host).is_loopback
    except ValueError:
        loopback = False
    if not loopback or parts.port is None:
        _stop(url)
    _allowed.add((host, parts.port))
    return url


def _audit(event: str, args: tuple[Any, ...]) -> None:
    if event in ("socket.connect", "socket.sendto", "socket.sendmsg"):
        target = args[1]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
        target = args
    elif event == "socket.getnameinfo":
        target = args[0]
    else:
        return
    # `sendmsg` on a connected socket names no address.
    if target is not None and not (isinstance(target, tuple) and target[:2] in _allowed):
        _stop(target)


def _stop(target: object) -> NoReturn:
    # Not an exception: the clients catch those and carry on with a default.
    print(f"guard: {target!r} is not the sandbox", file=sys.stderr, flush=True)
    os._exit(EXIT_CODE)
