"""A bot on ccxt's XT class. It answers with what XT's own fields held, once ccxt has parsed them."""

import json
from http.server import BaseHTTPRequestHandler
from socketserver import TCPServer
from threading import Thread
from typing import Any

import ccxt

import guard


class NoFutures(BaseHTTPRequestHandler):
    """Stands in for XT's futures hosts, whose markets ccxt lists as it starts."""

    def do_GET(self) -> None:
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b'{"returnCode":0,"result":[]}')


def serve_no_futures() -> str:
    server = TCPServer(("127.0.0.1", 0), NoFutures)
    Thread(target=server.serve_forever, daemon=True).start()
    return guard.allow(f"http://127.0.0.1:{server.server_address[1]}")


def unified(symbol: str) -> str:
    return symbol.upper().replace("_", "/")


class Bot:
    def __init__(self, setup: dict[str, Any]) -> None:
        settings = {"apiKey": setup["key"], "secret": setup["secret"], "enableRateLimit": False}
        self.client = ccxt.xt(settings)
        futures = serve_no_futures()
        self.client.urls["api"].update(spot=setup["url"], linear=futures, inverse=futures)
        self.client.load_markets()
        self.cancel = self.client.cancel_order
        self.cancel_many = self.client.cancel_orders

    def place(self, terms: dict[str, str]) -> dict[str, Any]:
        """The order's id, and the amounts that the client signed."""
        params = {name: terms[name] for name in ["clientOrderId"] if name in terms}
        if "quoteQty" in terms:
            params["cost"] = terms["quoteQty"]
        amount = float(terms.get("quantity", 1))
        price = float(terms["price"]) if "price" in terms else None
        kind, side = terms["type"].lower(), terms["side"].lower()
        placed = self.client.create_order(unified(terms["symbol"]), kind, side, amount, price, params)
        return {"orderId": placed["id"], "sent": json.loads(self.client.last_request_body)}

    def order(self, order_id: str) -> Any:
        return self.client.fetch_order(order_id)["info"]

    def open_orders(self) -> Any:
        return [order["info"] for order in self.client.fetch_open_orders()]

    def history(self) -> Any:
        return [order["info"] for order in self.client.fetch_orders()]

    def trades(self) -> Any:
        return [trade["info"] for trade in self.client.fetch_my_trades()]

    def balances(self) -> Any:
        return self.client.fetch_balance()["info"]

    def cancel_all(self, symbol: str | None = None) -> Any:
        return self.client.cancel_all_orders(symbol and unified(symbol))
