"""pyxt on the sandbox's XT."""

from decimal import Decimal
from typing import Any

from pyxt.spot import Spot

from harness import Setup, expect


def item(client_id: str, symbol: str, side: str, **amounts: str | int) -> dict[str, str | int]:
    kind, time_in_force = ("LIMIT", "GTC") if "price" in amounts else ("MARKET", "IOC")
    terms = {"side": side, "type": kind, "timeInForce": time_in_force, "bizType": "SPOT"}
    return {"clientOrderId": client_id, "symbol": symbol, **terms, **amounts}


def totals(client: Any) -> dict[str, Decimal]:
    assets = client.balances(["usdt", "eth"])["assets"]
    return {asset["currency"]: Decimal(asset["totalAmount"]) for asset in assets}


def trade(setup: Setup) -> list[str]:
    """One batch over three symbols, whose last order is off the quantity step."""
    client = Spot(setup.url, access_key=setup.keys["xt_api_key"], secret_key=setup.keys["xt_api_secret"])
    expect("precision", client.get_symbol_config("btc_usdt")[0]["quantityPrecision"], 6)
    expect("ask", client.get_depth("eth_usdt")["asks"][0][0], "1907.5")

    batch = [
        item("sdk_0", "btc_usdt", "BUY", price=64000, quantity="0.01"),
        item("sdk_1", "eth_usdt", "SELL", price=2000, quantity=2),
        item("sdk_2", "shib_usdt", "BUY", price="0.000009", quantity=1_000_000),
        item("sdk_3", "eth_usdt", "BUY", quoteQty="7.63"),
        item("sdk_4", "shib_usdt", "BUY", price="0.000009", quantity=1_000_500),
    ]
    before = totals(client)
    results = client.batch_order(batch, "sdk_batch")["items"]
    expect("reasons", [result["reason"] for result in results], [None] * 4 + ["ORDER_F0203"])
    ids: list[str] = [result["orderId"] for result in results[:4]]

    expect("open orders", [order["orderId"] for order in client.get_open_orders()], ids[:3])
    expect("by ids", [order["orderId"] for order in client.get_batch_orders(ids)], ids)
    expect("filled", client.get_order(client_order_id="sdk_3")["tradeBase"], "0.004")
    expect("trades", [fill["orderId"] for fill in client.get_trade()["items"]], ids[3:])
    # The fee of 0.2% comes out of the coin.
    after = {"usdt": before["usdt"] - Decimal("7.63"), "eth": before["eth"] + Decimal("0.003992")}
    expect("balances", totals(client), after)
    expect("frozen", [client.balance(currency)["frozenAmount"] for currency in after], ["649", "2"])
    expect("listen key", bool(client.listen_key()["accessToken"]), True)

    client.cancel_order(ids[0])
    client.cancel_orders(ids[1:2])
    client.cancel_open_orders("shib_usdt")
    expect("released", client.balance("usdt")["frozenAmount"], "0")
    newer = client.get_history_orders(limit=3)
    older = client.get_history_orders(from_id=newer["items"][-1]["orderId"], direction="NEXT")
    expect("history", [order["orderId"] for order in newer["items"] + older["items"]], ids[::-1])
    return ids
