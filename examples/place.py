"""The one rule: on any doubt, send the same request again. The ids make that safe."""

import http.client
import json
import os
import time
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request, urlopen

URL = os.environ.get("ORDERMUX_URL", "http://127.0.0.1:8080")


def in_doubt(result: dict[str, Any]) -> bool:
    return result["outcome"] == "unknown" or (result["error"] or {}).get("code") == "journal_unavailable"


def place(orders: list[dict[str, str]]) -> list[dict[str, Any]]:
    headers = {"Authorization": f"Bearer {os.environ['ORDERMUX_TOKEN']}"}
    request = Request(f"{URL}/v1/orders", json.dumps({"orders": orders}).encode(), headers)
    for _ in range(10):
        try:
            with urlopen(request, timeout=30) as reply:
                results: list[dict[str, Any]] = json.load(reply)["results"]
            if not any(map(in_doubt, results)):
                return results
        except HTTPError as error:
            if error.code < 500 and error.code not in (408, 429):
                raise SystemExit(error.read().decode()) from error
        except (OSError, http.client.HTTPException):
            pass  # No answer is doubt too.
        time.sleep(1)
    raise SystemExit("Still in doubt. Keep the ids, and ask again later.")


order = {"venue": "xt", "market": "btc_usdt", "side": "buy", "price": "64000", "size": "0.001"}
print(place([{"client_order_id": "python-1", **order}]))
