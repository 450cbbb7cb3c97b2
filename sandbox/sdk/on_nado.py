"""nado-protocol on the sandbox's Nado. It reads only the wrapped form of a batch's results."""

import itertools
import time
from decimal import Decimal
from typing import Any

from nado_protocol.engine_client import EngineClient, EngineClientOpts, EngineEdgeQueryClient
from nado_protocol.engine_client.types.execute import (
    CancelAndPlaceParams,
    CancelOrdersParams,
    CancelProductOrdersParams,
    OrderParams,
    PlaceOrderParams,
    PlaceOrdersParams,
)
from nado_protocol.indexer_client import IndexerClient, IndexerClientOpts
from nado_protocol.indexer_client.types.query import IndexerAccountSnapshotsParams, IndexerMatchesParams
from nado_protocol.utils.expiration import OrderType
from nado_protocol.utils.nonce import gen_order_nonce
from nado_protocol.utils.order import build_appendix

from harness import Setup, expect

KBTC, BTC_PERP, EURUSD_PERP = 1, 2, 92
NEVER = 2**32 - 1

# The client draws these bits from only a thousand values, which can collide.
_serials = itertools.count()


def x18(amount: str) -> int:
    return int(Decimal(amount).scaleb(18))


def subaccount(owner: str) -> str:
    return owner.lower() + b"default".ljust(12, b"\0").hex()


def connect(setup: Setup) -> Any:
    # Not `create_nado_client`, which starts from the real hosts.
    client = EngineClient(EngineClientOpts(url=setup.url, signer=setup.keys["private_key"]))
    contracts = client.get_contracts()
    client.chain_id, client.endpoint_addr = contracts.chain_id, contracts.endpoint_addr
    return client


def order(sender: str, product: int, price: str, amount: str, appendix: int | None = None) -> Any:
    params = OrderParams(
        sender=sender,
        priceX18=x18(price),
        amount=x18(amount),
        expiration=NEVER,
        nonce=gen_order_nonce(random_int=next(_serials)),
        appendix=appendix or build_appendix(OrderType.DEFAULT),
    )
    return PlaceOrderParams(product_id=product, order=params)


def trade(setup: Setup) -> list[str]:
    """One batch over spot, cross and isolated products, then a replace and both cancels."""
    client, sender = connect(setup), subaccount(setup.keys["address"])
    isolated = build_appendix(OrderType.POST_ONLY, isolated=True, isolated_margin=100_000_000)
    batch = [
        order(sender, BTC_PERP, "64000", "0.01"),
        order(sender, KBTC, "66000", "-0.02"),
        order(sender, EURUSD_PERP, "1.05", "1000", isolated),
        order(sender, BTC_PERP, "64900", "-0.5", build_appendix(OrderType.IOC)),
    ]
    results = client.place_orders(PlaceOrdersParams(orders=batch)).data.place_orders
    ids: list[str] = [result.error or result.digest for result in results]
    expect("digests", ids, [client.get_order_digest(item.order, item.product_id) for item in batch])
    expect("resting", client.get_order(KBTC, ids[1]).unfilled_amount, str(x18("-0.02")))

    archive = IndexerClient(IndexerClientOpts(url=setup.archive_url))
    filled = archive.get_historical_orders_by_digest(ids).orders
    expect("archive", [(row.digest, row.base_filled) for row in filled], [(ids[3], str(x18("-0.5")))])
    matches = archive.get_matches(IndexerMatchesParams(subaccounts=[sender])).matches
    expect("matches", [row.digest for row in matches], ids[3:])

    old = CancelOrdersParams(sender=sender, productIds=[BTC_PERP], digests=ids[:1])
    new = order(sender, BTC_PERP, "64001", "0.01")
    ids.append(client.cancel_and_place(CancelAndPlaceParams(cancel_orders=old, place_order=new)).data.digest)
    gone = client.cancel_orders(CancelOrdersParams(sender=sender, productIds=[KBTC], digests=ids[1:2]))
    expect("cancel by digest", [row.digest for row in gone.data.cancelled_orders], ids[1:2])
    gone = client.cancel_product_orders(CancelProductOrdersParams(sender=sender, productIds=[]))
    expect("cancel by product", [row.digest for row in gone.data.cancelled_orders], [ids[2], ids[4]])
    return ids


def hold(setup: Setup) -> list[str]:
    """A spot buy, a cross short and an isolated long, read back from the gateway and the archive."""
    client, sender = connect(setup), subaccount(setup.keys["address"])

    def spot() -> list[int]:
        return [int(row.balance.amount) for row in client.get_subaccount_info(sender).spot_balances[:2]]

    cash, coins = spot()
    ioc = build_appendix(OrderType.IOC)
    isolated = build_appendix(OrderType.IOC, isolated=True, isolated_margin=200_000_000)
    batch = [
        order(sender, KBTC, "65010", "0.1", ioc),
        order(sender, BTC_PERP, "64990", "-0.5", ioc),
        order(sender, EURUSD_PERP, "1.0801", "1000", isolated),
    ]
    ids: list[str] = [client.place_order(item).data.digest for item in batch]

    # 6501, a fee of 3.5 basis points, and the isolated margin.
    expect("spot", spot(), [cash - x18("6703.27535"), coins + x18("0.1")])
    short = client.get_subaccount_info(sender).perp_balances[0].balance
    expect("cross", [int(short.amount), int(short.v_quote_balance)], [x18("-0.5"), x18("32483.62675")])
    (long,) = client.get_isolated_positions(sender).isolated_positions
    amounts = [int(row.balance.amount) for row in (long.base_balance, long.quote_balance)]
    expect("isolated", amounts, [x18("1000"), x18("200")])

    archive, now = IndexerClient(IndexerClientOpts(url=setup.archive_url)), int(time.time())
    asked = IndexerAccountSnapshotsParams(subaccounts=[sender], timestamps=[now], active=True)
    rows = archive.get_multi_subaccount_snapshots(asked).snapshots[sender][str(now)]
    entries = [int(row.net_entry_unrealized) for row in rows if row.product_id in {BTC_PERP, EURUSD_PERP}]
    expect("entry costs", entries, [x18("-32495"), x18("1080.1")])
    fills = archive.get_matches(IndexerMatchesParams(subaccounts=[sender], isolated=False)).matches
    expect("fees", [int(row.fee) for row in fills], [x18("11.37325"), x18("2.27535")])
    return ids


def stop_on_failure(setup: Setup) -> list[str]:
    """A linked signer's batch, whose second order is off the tick."""
    client, sender = connect(setup), subaccount(setup.keys["nado_linked_owner"])
    expect("linked signer", client.get_linked_signer(sender).linked_signer, setup.keys["address"].lower())
    batch = [order(sender, BTC_PERP, price, "0.01") for price in ("64000", "64000.5", "64001")]
    results = client.place_orders(PlaceOrdersParams(orders=batch, stop_on_failure=True)).data.place_orders
    expect("failures", [result.error is not None for result in results], [False, True])
    return [results[0].digest]


def read(setup: Setup) -> list[str]:
    """The public replies fit the client's own models."""
    client = connect(setup)
    expect("status", client.get_status(), "active")
    expect("symbols", sorted(client.get_symbols().symbols), sorted(setup.markets))
    products = client.get_all_products()
    expect("products", (len(products.spot_products), len(products.perp_products)), (3, 3))
    expect("ask", client.get_market_liquidity(BTC_PERP, 1).asks[0][0], str(x18("65010")))

    edge = EngineEdgeQueryClient(EngineClientOpts(url=setup.url))
    expect("bid", edge.get_cached_market_prices([BTC_PERP]).market_prices[0].bid_x18, str(x18("64990")))
    expect("edge clock", abs(int(edge.time()["server_time"]) // 1000 - int(time.time())) < 30, True)

    archive = IndexerClient(IndexerClientOpts(url=setup.archive_url))
    newest = archive.get_matches(IndexerMatchesParams(product_ids=[BTC_PERP], limit=1)).txs[0]
    expect("background trading", abs(int(newest.timestamp) - int(time.time())) < 30, True)
    return []
