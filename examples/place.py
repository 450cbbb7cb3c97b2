"""Places one order. On any doubt it sends the same request again, which the client_order_id makes safe.

Exits with 0 if the order was accepted, with 3 if it was not, and with 1 if the call failed.
"""

import http.client
import json
import os
import sys
import time
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request, urlopen

URL = os.environ.get("ORDERMUX_URL", "http://127.0.0.1:8080")
TOKEN = os.environ.get("ORDERMUX_TOKEN") or sys.exit("Set ORDERMUX_TOKEN.")
ADVICE = "The orders may be live. Run this again later, with the same client_order_id."


def in_doubt(result: dict[str, Any]) -> bool:
    error = result["error"] or {}
    return result["outcome"] == "unknown" or error.get("code") == "journal_unavailable"


def place(orders: list[dict[str, str]]) -> list[dict[str, Any]]:
    if not all(order.get("client_order_id") for order in orders):
        raise ValueError("an order with no client_order_id would be placed again by each try")
    body = json.dumps({"orders": orders}).encode()
    request = Request(f"{URL}/v1/orders", body, {"Authorization": f"Bearer {TOKEN}"})
    for attempt in range(10):
        try:
            with urlopen(request, timeout=30) as reply:
                results: list[dict[str, Any]] = json.load(reply)["results"]
            if not any(map(in_doubt, results)):
                return results
            last_answer = json.dumps(results)
        except HTTPError as error:
            last_answer = str(error)
            if error.code < 500 and error.code not in (408, 429):
                # A refusal says nothing of the tries before it.
                advice = f"\n{ADVICE}" if attempt > 0 else ""
                sys.exit(f"Refused with {error.code}: {error.read().decode(errors='replace')}{advice}")
        except (OSError, http.client.HTTPException, ValueError, KeyError, TypeError) as error:
            # No answer, or one that cannot be read, is doubt too.
            last_answer = repr(error)
        time.sleep(1)
    sys.exit(f"The last try gave {last_answer}\nStill in doubt. {ADVICE}")


order = {"venue": "xt", "market": "btc_usdt", "side": "buy", "price": "64000", "size": "0.001"}
[result] = place([{"client_order_id": "python-1", **order}])
print(json.dumps(result))
if result["replayed"]:
    print(f"Replayed: an earlier request sent this order, at {result['created_at']}.", file=sys.stderr)
sys.exit(3 if result["error"] else 0)
