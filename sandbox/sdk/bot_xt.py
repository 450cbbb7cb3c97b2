"""A bot on pyxt."""

from typing import Any

from pyxt.spot import Spot


class Bot:
    def __init__(self, setup: dict[str, Any]) -> None:
        self.client = Spot(setup["url"], access_key=setup["key"], secret_key=setup["secret"])
        self.order = self.client.get_order
        self.open_orders = self.client.get_open_orders
        self.cancel = self.client.cancel_order
        self.cancel_many = self.client.cancel_orders
        self.cancel_all = self.client.cancel_open_orders
        self.place_many = self.client.batch_order

    def place(self, terms: dict[str, str]) -> dict[str, Any]:
        """The order's id, and the amounts that the client signed."""
        # Floats, as bots have them: the client writes a small one as 1e-05.
        sent = {name: float(terms[name]) for name in ["price", "quantity", "quoteQty"] if name in terms}
        placed = self.client.order(
            terms["symbol"],
            terms["side"],
            terms["type"],
            client_order_id=terms.get("clientOrderId"),
            price=sent.get("price"),
            quantity=sent.get("quantity"),
            quote_qty=sent.get("quoteQty"),
        )
        return {"orderId": placed["orderId"], "sent": sent}

    def history(self) -> Any:
        return self.client.get_history_orders()["items"]

    def trades(self) -> Any:
        return self.client.get_trade()["items"]

    def balances(self) -> Any:
        return self.client.balances()["assets"]
