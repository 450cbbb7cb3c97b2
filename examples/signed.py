"""A signed request. A signature works once, so a repeat is signed again with a new timestamp."""

import hmac
import os
import time
from urllib.request import Request, urlopen

method, target, body = "GET", "/v1/orders?limit=5", b""
now = str(time.time_ns() // 1_000_000)
text = f"{now}\n{method}\n{target}\n".encode() + body
signature = hmac.new(os.environ["ORDERMUX_HMAC_SECRET"].encode(), text, "sha256").hexdigest()
headers = {"X-Ordermux-Client": "desk", "X-Ordermux-Timestamp": now, "X-Ordermux-Signature": signature}
url = os.environ.get("ORDERMUX_URL", "http://127.0.0.1:8080") + target
print(urlopen(Request(url, body or None, headers, method=method), timeout=30).read().decode())
