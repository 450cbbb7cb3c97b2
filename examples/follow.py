"""Prints every change to your orders as a line of JSON, and resumes after a dropped connection.

    python3 follow.py [FILE]

FILE keeps the id of the last event that was handled, so that a restart resumes too. With no id, or one
that the journal no longer holds, the script first lists every order.
"""

import contextlib
import http.client
import json
import os
import ssl
import sys
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.request import Request, urlopen

URL = os.environ.get("ORDERMUX_URL", "http://127.0.0.1:8080")
TOKEN = os.environ.get("ORDERMUX_TOKEN") or sys.exit("Set ORDERMUX_TOKEN.")
# ordermux writes at least every 15 s, so a longer silence means a dead connection.
TIMEOUT_SECONDS = 45
# Not every OSError, since a closed output or an unwritable FILE must end the script.
NETWORK_ERRORS = (URLError, ConnectionResetError, TimeoutError, ssl.SSLError, http.client.HTTPException)

Order = dict[str, Any]


def handle(source: str, order: Order) -> None:
    """Your own code goes here. Treat `order` as the order's state, and not as an increment: after a
    listing or a crash, a change can come twice. An order's last event always has its newest state."""
    fields = ("order_id", "client_order_id", "status", "filled_size", "updated_at")
    print(json.dumps({"source": source} | {name: order[name] for name in fields}), flush=True)


@dataclass
class Event:
    id: str
    # None for an event that only moves the position.
    order: Order | None


class Position:
    """The id of the last event that was handled."""

    def __init__(self, file: Path | None) -> None:
        self.file = file
        self.id = file.read_text().strip() if file and file.exists() else ""

    def move_to(self, event_id: str) -> None:
        self.id = event_id
        if self.file:
            # Renamed into place, so that a crash cannot leave half an id.
            draft = self.file.with_name(f"{self.file.name}.new")
            draft.write_text(event_id)
            draft.replace(self.file)


def get(target: str, headers: dict[str, str]) -> http.client.HTTPResponse:
    request = Request(URL + target, headers={"Authorization": f"Bearer {TOKEN}"} | headers)
    response: http.client.HTTPResponse = urlopen(request, timeout=TIMEOUT_SECONDS)
    return response


def all_orders() -> Iterator[Order]:
    cursor = ""
    while True:
        with get(f"/v1/orders?limit=1000{cursor}", {}) as response:
            page = json.load(response)
        yield from page["orders"]
        if page["next_cursor"] is None:
            return
        cursor = f"&cursor={page['next_cursor']}"


def events(lines: Iterable[bytes]) -> Iterator[Event]:
    """A blank line ends an event, so one that a drop cuts short is never handed out."""
    fields: dict[bytes, bytes] = {}
    for line in lines:
        if line != b"\n":
            name, _, value = line.partition(b":")
            fields[name] = value.strip()
            continue
        if b"id" in fields:
            order = json.loads(fields[b"data"]) if b"data" in fields else None
            yield Event(fields[b"id"].decode(), order)
        fields = {}


def follow(position: Position) -> None:
    """Reads one connection to its end."""
    headers = {"Last-Event-ID": position.id} if position.id else {}
    with get("/v1/events", headers) as stream:
        if not position.id:
            # The stream is opened first, so that no change falls between it and the listing.
            for order in all_orders():
                handle("listing", order)
        for event in events(stream):
            if event.order is not None:
                handle("event", event.order)
            position.move_to(event.id)


def main() -> None:
    position = Position(Path(sys.argv[1]) if len(sys.argv) > 1 else None)
    while True:
        try:
            follow(position)
            why = "the stream ended"
        except HTTPError as error:
            if error.code == 410:
                why = f"the journal does not hold event {position.id}, so the orders are listed afresh"
                position.move_to("")
            elif error.code >= 500 or error.code in (408, 429):
                why = str(error)
            else:
                sys.exit(f"Refused with {error.code}: {error.read().decode(errors='replace')}")
        except NETWORK_ERRORS as error:
            why = repr(error)
        print(f"Connecting again: {why}", file=sys.stderr)
        time.sleep(1)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main()
