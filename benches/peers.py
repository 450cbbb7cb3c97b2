"""The official Python clients, as the benchmark's peers.

For each number on standard input, builds, signs and posts that many batches of 15 orders, and prints one
line of their times in nanoseconds.
"""

import itertools
import sys
import time
from collections.abc import Callable

import guard

BATCH = 15
POLYGON = 137
SECRET = "AAAA" * 11

# Sends one batch, and returns how many orders were accepted.
Send = Callable[[], int]


def polymarket(url: str, key: str, token: str) -> Send:
    from py_clob_client_v2 import ApiCreds, ClobClient, OrderArgs, PostOrdersV2Args

    client = ClobClient(url, POLYGON, key=key, creds=ApiCreds("key", SECRET, "passphrase"))

    def send() -> int:
        orders = [client.create_order(OrderArgs(token, (30 + n) / 100, 20, "BUY")) for n in range(BATCH)]
        return sum(result["success"] for result in client.post_orders([PostOrdersV2Args(o) for o in orders]))

    return send


def kuest(url: str, key: str, token: str) -> Send:
    from py_clob_client.client import ClobClient
    from py_clob_client.clob_types import ApiCreds, OrderArgs, PostOrdersArgs

    client = ClobClient(
        url, POLYGON, key, creds=ApiCreds("key", SECRET, "passphrase"), funder="0x" + "11" * 20
    )

    def send() -> int:
        orders = [client.create_order(OrderArgs(token, (30 + n) / 100, 20, "BUY")) for n in range(BATCH)]
        return sum(result["success"] for result in client.post_orders([PostOrdersArgs(o) for o in orders]))

    return send


def nado(url: str, key: str, _token: str) -> Send:
    from nado_protocol.engine_client import EngineClient, EngineClientOpts
    from nado_protocol.engine_client.types.execute import OrderParams, PlaceOrderParams, PlaceOrdersParams
    from nado_protocol.utils.nonce import gen_order_nonce

    client = EngineClient(EngineClientOpts(url=url, signer=key))
    client.chain_id, client.endpoint_addr = 57073, "0x" + "11" * 20
    sender, serials, post_only = client.signer.address.lower() + "00" * 12, itertools.count(), 1537

    def order(n: int) -> object:
        nonce = gen_order_nonce(random_int=next(serials) % 1000)
        amounts = {"priceX18": (60000 + n) * 10**18, "amount": 20 * 10**18}
        params = OrderParams(sender=sender, expiration=2**32 - 1, nonce=nonce, appendix=post_only, **amounts)
        return PlaceOrderParams(product_id=2, order=params)

    def send() -> int:
        results = client.place_orders(PlaceOrdersParams(orders=[order(n) for n in range(BATCH)]))
        return sum(result.error is None for result in results.data.place_orders)

    return send


def xt(url: str, _key: str, _token: str) -> Send:
    from pyxt.spot import Spot

    client = Spot(url, access_key="key", secret_key=SECRET)
    terms = {"symbol": "btc_usdt", "side": "BUY", "type": "LIMIT", "timeInForce": "GTC", "bizType": "SPOT"}

    def send() -> int:
        items = [{**terms, "price": 60000 + n, "quantity": 20} for n in range(BATCH)]
        return sum(not item["rejected"] for item in client.batch_order(items, "batch")["items"])

    return send


def main() -> None:
    venue, url, key, token = sys.argv[1:]
    guard.confine()
    send = {"polymarket": polymarket, "kuest": kuest, "nado": nado, "xt": xt}[venue](
        guard.allow(url), key, token
    )
    for line in sys.stdin:
        times = []
        for _ in range(int(line)):
            started = time.perf_counter_ns()
            accepted = send()
            times.append(time.perf_counter_ns() - started)
            if accepted != BATCH:
                raise SystemExit("an order was not accepted")
        print(*times, flush=True)


if __name__ == "__main__":
    main()
