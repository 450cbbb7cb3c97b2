"""A bot on py-clob-client-v2."""

from typing import Any

from py_clob_client_v2 import (
    AssetType,
    BalanceAllowanceParams,
    ClobClient,
    MarketOrderArgs,
    OrderArgs,
    OrderMarketCancelParams,
    OrderPayload,
    PostOrdersV2Args,
)

POLYGON = 137


class Bot:
    def __init__(self, setup: dict[str, Any]) -> None:
        self.client = ClobClient(
            setup["url"],
            POLYGON,
            key=setup["private_key"],
            signature_type=setup["signature_type"],
            funder=setup["wallet"],
        )
        self.client.set_api_creds(self.client.create_or_derive_api_key())
        self.signed: list[Any] = []
        self.order = self.client.get_order
        self.open_orders = self.client.get_open_orders
        self.trades = self.client.get_trades
        self.heartbeat = self.client.post_heartbeat
        self.cancel_many = self.client.cancel_orders
        self.cancel_all = self.client.cancel_all

    def sign(self, terms: dict[str, Any]) -> dict[str, Any]:
        # The client takes nothing but floats.
        price = float(terms.get("price", 0))
        if "amount" in terms:
            args = MarketOrderArgs(terms["token"], float(terms["amount"]), terms["side"], price=price)
            create = self.client.create_market_order
        else:
            args = OrderArgs(terms["token"], price, float(terms["size"]), terms["side"])
            args.expiration = terms.get("expiration", 0)
            create = self.client.create_order
        args.builder_code = terms.get("builder", args.builder_code)
        order = create(args)
        self.signed.append(PostOrdersV2Args(order, terms["type"]))
        amounts = {"makerAmount": order.makerAmount, "takerAmount": order.takerAmount}
        return {"number": len(self.signed) - 1, **amounts}

    def post(self, number: int) -> Any:
        return self.client.post_order(self.signed[number].order, self.signed[number].orderType)

    def post_many(self, numbers: list[int]) -> Any:
        return self.client.post_orders([self.signed[number] for number in numbers])

    def balance(self) -> Any:
        return self.client.get_balance_allowance(BalanceAllowanceParams(AssetType.COLLATERAL))

    def cancel(self, order_id: str) -> Any:
        return self.client.cancel_order(OrderPayload(order_id))

    def cancel_market(self, market: str) -> Any:
        return self.client.cancel_market_orders(OrderMarketCancelParams(market=market))
