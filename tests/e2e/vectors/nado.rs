//! Nado.

use super::*;

fn nado(input: &Value) -> ordermux_nado::Nado {
    let (chain, owner, name) = (
        &input["chain_id"],
        &input["owner"],
        &input["subaccount_name"],
    );
    open(
        ordermux_nado::open,
        &format!(
            "archive_url = 'http://127.0.0.1:9'\nchain_id = {chain}\nwallet = {owner}\nsubaccount = {name}"
        ),
        "",
    )
}

fn nonce(input: &Value) -> u64 {
    (input["recv_time_ms"].as_u64().unwrap() << 20) + input["nonce_low_bits"].as_u64().unwrap()
}

fn nado_terms(input: &Value) -> ordermux_nado::Terms {
    let side = if input["side"] == "buy" {
        Side::Buy
    } else {
        Side::Sell
    };
    let mut order = OrderRequest::limit(
        side,
        dec(input.text(&["price"])),
        dec(input.text(&["size"])),
    );
    order.time_in_force = match input.text(&["order_type"]) {
        "ioc" => TimeInForce::Ioc,
        "fok" => TimeInForce::Fok,
        _ => TimeInForce::Gtc,
    };
    (order.post_only, order.reduce_only) = (
        input["order_type"] == "post_only",
        input["reduce_only"] == true,
    );
    order.expires_at = input
        .integer(&["expiration"])
        .filter(|end| *end != i64::from(u32::MAX));
    for name in [
        "isolated_margin",
        "builder_id",
        "builder_fee_rate",
        "spot_leverage",
    ] {
        order.options.0.extend(
            input
                .get(name)
                .filter(|value| !value.is_null())
                .map(|value| (name.replace("_id", ""), value.clone())),
        );
    }
    let class = if input["spot_leverage"].is_null() {
        Class::Perpetual
    } else {
        Class::Spot
    };
    let market = Market {
        native_id: input["product_id"].to_string(),
        class,
        price: Grid::of(Decimal::ONE),
        ..Market::default()
    };
    ordermux_nado::Terms::new(&order, &market).unwrap()
}

#[test]
fn nado_orders() {
    let file = load(include_str!("../../vectors/nado.json"));
    for case in each(&file, "orders", 24) {
        let (nado, terms, nonce) = (
            nado(&case["input"]),
            nado_terms(&case["input"]),
            nonce(&case["input"]),
        );
        let signer = nado.signer();
        let digest = signer.order_digest(terms.product, &terms.message(signer.sender, nonce));
        let signature = at_once(signer.key.sign(&digest, Lane::Order));
        // We send no `id`, and we say that an isolated order may not borrow its margin.
        let mut expected = case["wire"]["place_order"].clone();
        expected.as_object_mut().unwrap().remove("id");
        if !case["input"]["isolated_margin"].is_null() {
            expected["borrow_margin"] = false.into();
        }
        assert_eq!(digest.to_string(), case["digest"], "{}", case["name"]);
        assert_eq!(
            terms.item(
                signer.sender,
                nonce,
                Some(alloy_primitives::hex::encode_prefixed(signature))
            ),
            expected,
            "{}",
            case["name"]
        );
    }
    for case in each(&file, "mainnet_digests", 2) {
        let (order, nado) = (&case["order"], nado(&file["orders"][0]["input"]));
        let mut message = nado_terms(&file["orders"][0]["input"])
            .message(order.text(&["sender"]).parse().unwrap(), 0);
        (message.priceX18, message.amount) = (
            order.text(&["priceX18"]).parse().unwrap(),
            order.text(&["amount"]).parse().unwrap(),
        );
        (message.expiration, message.nonce) = (
            order.text(&["expiration"]).parse().unwrap(),
            order.text(&["nonce"]).parse().unwrap(),
        );
        message.appendix = order.text(&["appendix"]).parse().unwrap();
        assert_eq!(
            nado.signer()
                .order_digest(case.text(&["product_id"]).parse().unwrap(), &message)
                .to_string(),
            case["digest"]
        );
    }
}

#[test]
fn nado_cancels_and_stream_logins() {
    let file = load(include_str!("../../vectors/nado.json"));
    for case in each(&file, "cancellations", 6) {
        let (input, nado) = (&case["input"], nado(&case["input"]));
        let products: Vec<u32> = serde_json::from_value(input["product_ids"].clone()).unwrap();
        let cancel = match input.list(&["digests"]) {
            Some(digests) => {
                let digests = digests
                    .iter()
                    .map(|digest| digest.as_str().unwrap().parse().unwrap());
                nado.signer().cancellation(
                    &products.into_iter().zip(digests).collect::<Vec<_>>(),
                    nonce(input),
                )
            }
            None => nado.signer().product_cancellation(&products, nonce(input)),
        };
        assert_eq!(
            at_once(nado.signer().sign(cancel, Lane::Cancel)),
            case["wire"][case.text(&["action"])],
            "{}",
            case["name"]
        );
    }
    for case in each(&file, "stream_auth", 2) {
        let nado = nado(&case["input"]);
        let expiration = case["input"]["expiration_ms"].as_u64().unwrap();
        let login = nado.signer().stream_login(expiration);
        let login = at_once(nado.signer().sign(login, Lane::Background));
        assert_eq!(login, with(case["wire"].clone(), json!({"id": 1})));
    }
}
