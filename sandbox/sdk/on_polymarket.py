"""py-clob-client-v2 on the sandbox's Polymarket."""

import time
from typing import Any

from py_clob_client_v2 import (
    AssetType,
    BalanceAllowanceParams,
    ClobClient,
    MarketOrderArgs,
    OrderArgs,
    OrderPayload,
    OrderType,
    PostOrdersV1Args,
    PostOrdersV2Args,
)

from harness import Setup, expect

POLYGON = 137
WALLETS = ["address", "polymarket_proxy_wallet", "polymarket_safe_wallet", "polymarket_deposit_wallet"]


def connect(setup: Setup, signature_type: int) -> Any:
    client = ClobClient(
        setup.url,
        POLYGON,
        key=setup.keys["private_key"],
        signature_type=signature_type,
        funder=setup.keys[WALLETS[signature_type]],
        use_server_time=True,
    )
    credentials = client.create_or_derive_api_key()
    expect("derived key", credentials.api_key, setup.keys["clob_api_key"])
    client.set_api_creds(credentials)
    return client


def post(client: Any, batch: list[Any], statuses: list[str]) -> list[str]:
    results = client.post_orders(batch)
    expect("results", [result["errorMsg"] or result["status"] for result in results], statuses)
    return [result["orderID"] for result in results]


def holdings(client: Any, token: str) -> tuple[int, int]:
    """The wallet's pUSD and its shares of `token`, in millionths."""
    cash = BalanceAllowanceParams(asset_type=AssetType.COLLATERAL)
    shares = BalanceAllowanceParams(asset_type=AssetType.CONDITIONAL, token_id=token)
    client.update_balance_allowance(cash)
    dollars, held = (int(client.get_balance_allowance(asset)["balance"]) for asset in (cash, shares))
    return dollars, held


def trade(setup: Setup) -> list[str]:
    """One batch from each kind of wallet, over all three exchange contracts."""
    plain, neg_risk, position = setup.markets[:6:2]
    ids: list[str] = []
    for signature_type in range(len(WALLETS)):
        client = connect(setup, signature_type)
        expiring = OrderArgs(neg_risk, 0.6, 20, "SELL", expiration=int(time.time()) + 600)
        batch = [
            PostOrdersV2Args(client.create_order(OrderArgs(plain, 0.4, 10, "BUY"))),
            PostOrdersV2Args(client.create_order(expiring), OrderType.GTD),
            PostOrdersV2Args(client.create_order(OrderArgs(None, 0.3, 5, "BUY", position_id=position))),
            PostOrdersV2Args(client.create_market_order(MarketOrderArgs(plain, 13, "BUY")), OrderType.FOK),
        ]
        cash, shares = holdings(client, plain)
        ids += post(client, batch, ["live", "live", "live", "matched"])
        # $13, and a fee of 25 * 0.04 * 0.52 * 0.48.
        expect("holdings", holdings(client, plain), (cash - 13_249_600, shares + 25_000_000))

    expect("open orders", len(client.get_open_orders()), 12)
    expect("trades", [fill["taker_order_id"] for fill in client.get_trades()], ids[::-4])
    expect("filled", client.get_order(ids[3])["size_matched"], "25")
    expect("cancel one", client.cancel_order(OrderPayload(ids[0]))["canceled"], ids[:1])
    expect("cancel many", client.cancel_orders(ids[1:4])["canceled"], ids[1:3])
    expect("cancel all", len(client.cancel_all()["canceled"]), 9)
    first = client.post_heartbeat()["heartbeat_id"]
    expect("heartbeat moves on", client.post_heartbeat(first)["heartbeat_id"] != first, True)
    return ids


def oversell(setup: Setup) -> list[str]:
    """A wallet can sell the shares that it bought, and no more."""
    client, token = connect(setup, 3), setup.markets[-1]
    expect("shares at first", holdings(client, token)[1], 0)
    buy = client.create_order(OrderArgs(token, 0.52, 10, "BUY"))
    ids = post(client, [PostOrdersV2Args(buy)], ["matched"])
    sells = [PostOrdersV2Args(client.create_order(OrderArgs(token, 0.6, size, "SELL"))) for size in (10, 5)]
    refusal = "not enough balance / allowance: balance: 0, order amount: 5000000"
    return ids + post(client, sells, ["live", refusal])[:1]


def trade_v1(setup: Setup) -> list[str]:
    """The client signs V1 when the venue reports that version."""
    client = connect(setup, 0)
    orders = [client.create_order(OrderArgs(token, 0.4, 10, "BUY")) for token in setup.markets[:4:2]]
    return post(client, [PostOrdersV1Args(order) for order in orders], ["live", "live"])


def page(setup: Setup) -> list[str]:
    """More open orders than one page holds."""
    client = connect(setup, 0)
    ids: list[str] = []
    for first in range(5, 110, 15):
        orders = [OrderArgs(setup.markets[0], 0.25, size, "BUY") for size in range(first, first + 15)]
        ids += post(client, [PostOrdersV2Args(client.create_order(order)) for order in orders], ["live"] * 15)
    expect("first page", len(client.get_open_orders(only_first_page=True)), 100)
    expect("all pages", [order["id"] for order in client.get_open_orders()], ids)
    return ids
