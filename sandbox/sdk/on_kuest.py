"""kuest-py-clob-client on the sandbox's Kuest."""

import time
from typing import Any

from py_clob_client.client import ClobClient
from py_clob_client.clob_types import (
    AssetType,
    BalanceAllowanceParams,
    MarketOrderArgs,
    OrderArgs,
    OrderType,
    PostOrdersArgs,
)

from harness import Setup, expect

POLYGON = 137


def holdings(client: Any, token: str) -> tuple[int, int]:
    """The deposit wallet's USDC and its shares of `token`, in millionths."""
    cash = client.get_balance_allowance(BalanceAllowanceParams(AssetType.COLLATERAL))
    shares = client.get_balance_allowance(BalanceAllowanceParams(AssetType.CONDITIONAL, token))
    return int(cash["balance"]), int(shares["balance"])


def trade(setup: Setup) -> list[str]:
    """One batch from the deposit wallet, over both exchange contracts."""
    plain, neg_risk = setup.markets[:4:2]
    keys = setup.keys
    client = ClobClient(setup.url, POLYGON, keys["private_key"], funder=keys["kuest_deposit_wallet"])
    credentials = client.create_or_derive_api_creds()
    expect("derived key", credentials.api_key, keys["clob_api_key"])
    client.set_api_creds(credentials)

    cash, shares = holdings(client, plain)
    expiring = OrderArgs(neg_risk, 0.6, 20, "SELL", expiration=int(time.time()) + 600)
    results = client.post_orders(
        [
            PostOrdersArgs(client.create_order(OrderArgs(plain, 0.4, 10, "BUY")), postOnly=True),
            PostOrdersArgs(client.create_order(expiring), OrderType.GTD),
            PostOrdersArgs(client.create_order(OrderArgs(plain, 0.3, 5, "BUY"))),
            PostOrdersArgs(client.create_market_order(MarketOrderArgs(plain, 51, "BUY")), OrderType.FOK),
        ]
    )
    statuses = [result["errorMsg"] or result["status"] for result in results]
    expect("results", statuses, ["live", "live", "live", "matched"])
    ids: list[str] = [result["orderID"] for result in results]

    # $51, and a fee of 100 * 0.04 * 0.51 * 0.49 / 0.7.
    expect("holdings", holdings(client, plain), (cash - 52_428_000, shares + 100_000_000))
    unheld = client.create_order(OrderArgs(setup.markets[-1], 0.6, 5, "SELL"))
    refusal = client.post_orders([PostOrdersArgs(unheld)])[0]["errorMsg"]
    expect("selling what is not held", refusal, "position balance 0 below required 5000000")

    expect("open orders", [order["id"] for order in client.get_orders()], ids[:3])
    expect("trades", [fill["taker_order_id"] for fill in client.get_trades()], ids[3:])
    expect("filled", client.get_order(ids[3])["size_matched"], "100")
    expect("cancel one", client.cancel(ids[0])["canceled"], ids[:1])
    expect("cancel by market", client.cancel_market_orders(asset_id=neg_risk)["canceled"], ids[1:2])
    expect("cancel many", client.cancel_orders(ids)["canceled"], ids[2:3])
    return ids
