"""A signed request. A signature works once, so a repeat is signed again with a new timestamp."""

import hmac
import os
import sys
import time
from urllib.error import HTTPError
from urllib.request import Request, urlopen

URL = os.environ.get("ORDERMUX_URL", "http://127.0.0.1:8080")
CLIENT = os.environ.get("ORDERMUX_CLIENT", "desk")
SECRET = os.environ.get("ORDERMUX_HMAC_SECRET") or sys.exit("Set ORDERMUX_HMAC_SECRET.")


def signed(method: str, target: str, body: bytes = b"") -> Request:
    now = str(time.time_ns() // 1_000_000)
    text = f"{now}\n{method}\n{target}\n".encode() + body
    headers = {
        "X-Ordermux-Client": CLIENT,
        "X-Ordermux-Timestamp": now,
        "X-Ordermux-Signature": hmac.new(SECRET.encode(), text, "sha256").hexdigest(),
    }
    return Request(URL + target, body or None, headers, method=method)


try:
    with urlopen(signed("GET", "/v1/orders?limit=5"), timeout=30) as reply:
        print(reply.read().decode())
except HTTPError as error:
    sys.exit(f"Refused with {error.code}: {error.read().decode(errors='replace')}")
except OSError as error:
    sys.exit(f"No answer from {URL}: {error}")
