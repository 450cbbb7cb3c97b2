"""Validates the OpenAPI document, generates a client from it, and trades with that client."""

import json
import os
import subprocess
import sys
from pathlib import Path
from urllib.request import urlopen

import guard
from openapi_spec_validator import validate

guard.confine()
URL = guard.allow(os.environ["ORDERMUX_URL"])


def generate(folder):
    with urlopen(f"{URL}/openapi.json", timeout=10) as reply:
        text = reply.read()
    validate(json.loads(text))
    (folder / "openapi.json").write_bytes(text)
    # The generator cannot send CSV, except as bytes.
    settings = {"post_hooks": [], "content_type_overrides": {"text/csv": "application/octet-stream"}}
    (folder / "generator.json").write_text(json.dumps(settings))
    command = [
        sys.executable,
        "-m",
        "openapi_python_client",
        "generate",
        "--fail-on-warning",
        "--meta",
        "none",
    ]
    options = ["--path", "openapi.json", "--config", "generator.json", "--output-path", "ordermux_client"]
    subprocess.run([*command, *options], cwd=folder, check=True, timeout=120)
    sys.path.insert(0, str(folder))


def trade():
    from ordermux_client import AuthenticatedClient, models
    from ordermux_client.api.cancels import cancel
    from ordermux_client.api.orders import get, list_, place, replace

    client = AuthenticatedClient(URL, os.environ["ORDERMUX_TOKEN"])

    def order(name, price):
        return models.NewOrder(
            client_order_id=name,
            venue="xt",
            market="btc_usdt",
            side=models.Side.BUY,
            price=price,
            size="0.001",
        )

    batch = models.Batch(orders=[order("first", "60000")])
    (first,) = place.sync(client=client, body=batch).results
    assert (first.outcome, first.replayed) == (models.Outcome.ACCEPTED, False), first

    (again,) = place.sync(client=client, body=batch).results
    assert (again.order_id, again.replayed) == (first.order_id, True), again

    pair = models.Replacement(cancel=models.OrderRef(order_id=first.order_id), place=order("second", 60001))
    (both,) = replace.sync(client=client, body=models.Replacements(orders=[pair])).results
    assert (both.cancel.status, both.place.price) == (models.Status.CANCELLED, "60001"), both

    targets = models.CancelOrders(orders=[models.OrderRef(client_order_id="second")])
    (second,) = cancel.sync(client=client, body=targets).results
    assert second.status == models.Status.CANCELLED, second

    listed = list_.sync(client=client, status="cancelled").orders
    assert [order.client_order_id for order in listed] == ["second", "first"], listed

    failure = get.sync("no-such-order", client=client)
    assert isinstance(failure, models.Failure), failure
    assert failure.status == 404, failure


def hold():
    from ordermux_client import AuthenticatedClient, models
    from ordermux_client.api.holdings import balances, close, fills, positions
    from ordermux_client.api.orders import place

    client = AuthenticatedClient(URL, os.environ["ORDERMUX_TOKEN"])
    order = models.NewOrder(
        venue="nado",
        market="BTC-PERP",
        side=models.Side.BUY,
        price="66000",
        size="0.01",
        time_in_force=models.TimeInForce.IOC,
    )
    (bought,) = place.sync(client=client, body=models.Batch(orders=[order], wait=models.Wait.FINAL)).results

    (fill,) = fills.sync(client=client, order_id=bought.order_id).fills
    assert (fill.size, fill.price, fill.settlement) == ("0.01", "65010", models.Settlement.CONFIRMED), fill

    (position,) = positions.sync(client=client, venue="nado").positions
    assert (position.size, position.average_price) == ("0.01", "65010"), position

    assert balances.sync(client=client, venue="nado").balances

    (sold,) = close.sync(client=client, body=models.Close(), idempotency_key="close").results
    assert (sold.side, sold.filled_size) == (models.Side.SELL, "0.01"), sold


generate(Path(sys.argv[1]))
trade()
hold()
print("traded")
