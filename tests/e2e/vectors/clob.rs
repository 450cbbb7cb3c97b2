//! Polymarket, Kuest and Forkast.

use super::*;

type Open = fn(&Section, Arc<dyn Gate>) -> Result<Clob, ConfigError>;

fn clob(kind: Open, settings: &str, secret: &str) -> Clob {
    let credentials = "api_key = { env = 'API' }\napi_secret = { env = 'SECRET' }\napi_passphrase = { env = 'API' }";
    open(kind, &format!("{credentials}\n{settings}"), secret)
}

/// The digest and the entry for one vector's inputs, which the three files spell differently.
fn sign(kind: Open, settings: &str, input: &Value) -> Result<(String, Value), Problem> {
    let number = |names: &[&str]| input.text(names).parse::<u64>().unwrap_or(0);
    let wallet_type =
        ["eoa", "proxy", "safe", "deposit"][number(&["signatureType", "signature_type"]) as usize];
    let settings = format!(
        "{settings}\nchain_id = {}\nwallet_type = '{wallet_type}'\nwallet = '{}'\nnonce = {}\ndelegate = {}",
        number(&["chainId", "chain_id"]),
        input.text(&["funder", "maker"]),
        number(&["nonce"]),
        input["delegateKey"] == true,
    );
    let clob = clob(kind, &settings, keys::CLOB_API_SECRET);
    let tick = Some(input.text(&["tickSize", "tick_size"]))
        .filter(|tick| !tick.is_empty())
        .unwrap_or("0.0001");
    let rules = json!({"mts": tick, "nr": input.flag(&["negRisk", "neg_risk"])});
    let fee = number(&["feeRateBps", "fee_rate_bps"]);
    let market = clob
        .market_from(
            input.text(&["tokenId", "token_id"]),
            input.text(&["condition_id"]),
            &rules,
            fee,
        )
        .unwrap();
    let side = if input["side"] == "BUY" {
        Side::Buy
    } else {
        Side::Sell
    };
    let amount = dec(input.text(&["shares", "dollars", "size", "amount"]));
    let mut order = OrderRequest::limit(side, dec(input.text(&["price"])), amount);
    if side == Side::Buy && input["kind"] == "market" {
        (order.size, order.notional) = (None, Some(amount));
    }
    order.time_in_force = match input.text(&["orderType", "order_type"]) {
        "FOK" => TimeInForce::Fok,
        "FAK" => TimeInForce::Ioc,
        "GTD" => TimeInForce::Gtd,
        _ => TimeInForce::Gtc,
    };
    order.post_only = input.flag(&["postOnly", "post_only"]) == Some(true);
    // Where an SDK cuts a size, we do so only on request.
    order.round = amount.scale() > 2;
    for name in [
        "metadata",
        "builder",
        "referrer",
        "affiliate",
        "affiliate_percentage",
    ] {
        order.options.0.extend(
            input
                .get(name)
                .filter(|value| !value.is_null())
                .map(|value| (name.to_owned(), value.clone())),
        );
    }
    let mut shaped = clob.shape(&order, &Arc::new(market))?;
    shaped.order.expires_at = input
        .integer(&["expiration"])
        .filter(|end| *end > 0)
        .map(|end| end - 60);
    let (digest, entry) = clob
        .signed_entry(
            &shaped,
            Stamp {
                salt: number(&["salt"]),
                now_ms: number(&["timestampMs", "timestamp_ms"]),
            },
        )
        .now_or_never()
        .unwrap()?;
    Ok((digest, load(&entry)))
}

/// The SDKs differ on whether a false flag is sent.
fn without_false_flags(mut entry: Value) -> Value {
    entry
        .as_object_mut()
        .unwrap()
        .retain(|_, value| *value != false);
    entry
}

#[test]
fn polymarket_orders() {
    let file = load(include_str!("../../vectors/polymarket.json"));
    for case in each(&file, "orders", 42) {
        let (input, expected) = (&case["input"], &case["expected"]);
        let version = format!(
            "protocol_version = {}",
            input.integer(&["version"]).unwrap().min(2)
        );
        let signed = sign(
            ordermux_polymarket::open,
            &format!("{version}\nmarket_buy_decimals = 6"),
            input,
        );
        if case["name"] == "v2_share_sized_fok_buy_venue_refuses" {
            assert_eq!(signed.unwrap_err().code, Code::OffStep);
            continue;
        }
        let (digest, entry) = signed.unwrap();
        assert_eq!(digest, expected["digest"], "{}", case["name"]);
        assert_eq!(
            without_false_flags(entry),
            without_false_flags(load(expected.text(&["wire"]))),
            "{}",
            case["name"]
        );
        let by_default = sign(ordermux_polymarket::open, &version, input).unwrap().1;
        assert_eq!(
            by_default["order"]["takerAmount"],
            expected.text(&["takerAmountCappedAt4dp", "takerAmount"])
        );
    }
}

#[test]
fn the_real_orders_on_polymarkets_page_recover_to_their_signer() {
    use k256::ecdsa::{RecoveryId, Signature, VerifyingKey};
    let file = load(include_str!("../../vectors/polymarket.json"));
    for case in each(&file, "olderBatchPageOrders", 2) {
        let order = &case["order"];
        let (dollars, shares) = (
            dec(order.text(&["makerAmount"])),
            dec(order.text(&["takerAmount"])),
        );
        let clob = clob(
            ordermux_polymarket::open,
            "protocol_version = 1",
            keys::CLOB_API_SECRET,
        );
        let market = clob
            .market_from(order.text(&["tokenId"]), "", &json!({"mts": "0.001"}), 0)
            .unwrap();
        let shaped = clob
            .shape(
                &OrderRequest::limit(Side::Buy, dollars / shares, shares / dec("1000000")),
                &Arc::new(market),
            )
            .unwrap();
        let signer = order.text(&["signer"]).parse().unwrap();
        let digest = clob
            .digest_for(
                signer,
                &shaped,
                Stamp {
                    salt: order["salt"].as_u64().unwrap(),
                    now_ms: 0,
                },
            )
            .unwrap();
        let bytes = alloy_primitives::hex::decode(order.text(&["signature"])).unwrap();
        let (signature, parity) = (
            Signature::from_slice(&bytes[..64]).unwrap(),
            RecoveryId::from_byte(bytes[64] - 27).unwrap(),
        );
        let point = VerifyingKey::recover_from_prehash(digest.as_slice(), &signature, parity)
            .unwrap()
            .to_sec1_point(false);
        assert_eq!(
            ordermux_clob::Address::from_raw_public_key(&point.as_bytes()[1..]),
            signer
        );
    }
}

#[test]
fn kuest_orders() {
    let file = load(include_str!("../../vectors/kuest.json"));
    for case in each(&file, "orders", 21) {
        let (digest, entry) = sign(
            ordermux_kuest::open,
            &format!("protocol_version = {}", case["version"]),
            &case["inputs"],
        )
        .unwrap();
        let mut expected = load(case.text(&["wire_json_recommended", "wire_json"]));
        expected["order"]["salt"] = case["inputs"]["salt"].clone();
        expected["order"]["conditionId"] = case["inputs"]["condition_id"].clone();
        assert_eq!(digest, case["digest"], "{}", case["name"]);
        assert_eq!(
            without_false_flags(entry),
            without_false_flags(expected),
            "{}",
            case["name"]
        );
    }
}

#[test]
fn forkast_orders() {
    let file = load(include_str!("../../vectors/forkast.json"));
    for case in each(&file, "orders", 11)
        .iter()
        .filter(|case| case["layout"] != "affiliate_early")
    {
        let (digest, entry) = sign(
            ordermux_forkast::open,
            &format!("layout = {}", case["layout"]),
            &case["inputs"],
        )
        .unwrap();
        // Zeros stand in for nulls, and hash the same.
        let zeros = case
            .text(&["wire_json"])
            .replace("Percentage\":null", "Percentage\":0")
            .replace("null", &format!("\"0x{:040}\"", 0));
        assert_eq!(
            (digest.as_str(), entry),
            (case.text(&["digest"]), load(&zeros)),
            "{}",
            case["name"]
        );
    }
}

#[test]
fn request_macs_and_wallet_proofs() {
    let files: [(Open, _, _, _); 3] = [
        (
            ordermux_polymarket::open,
            include_str!("../../vectors/polymarket.json"),
            ("l2", 7),
            "l1",
        ),
        (
            ordermux_kuest::open,
            include_str!("../../vectors/kuest.json"),
            ("hmac", 5),
            "l1_auth",
        ),
        (
            ordermux_forkast::open,
            include_str!("../../vectors/forkast.json"),
            ("hmac", 4),
            "l1_auth",
        ),
    ];
    for (kind, file, (macs, count), proofs) in files {
        let file = load(file);
        for case in each(&file, macs, count) {
            let query = case["queryNotSigned"]
                .as_str()
                .map(|query| format!("?{query}"))
                .unwrap_or_default();
            let target = format!("{}{query}", case.text(&["path", "url_path"]));
            let mac = |settings: &str| {
                let clob = clob(
                    kind,
                    &format!("wallet_type = 'eoa'\n{settings}"),
                    case.text(&["secret"]),
                );
                clob.request_mac(
                    case.text(&["timestamp"]),
                    case.text(&["method"]),
                    &target,
                    case.text(&["body"]),
                )
                .unwrap()
            };
            assert_eq!(mac(""), case["signature"], "{}", case["name"]);
            assert!(
                case.get("mac_hex")
                    .is_none_or(|hex| *hex == mac("hmac_encoding = 'hex'"))
            );
        }
        assert!(!file[proofs].as_array().unwrap().is_empty());
        for case in file[proofs].as_array().unwrap() {
            let settings = format!(
                "wallet_type = 'eoa'\nchain_id = {}\napi_key_nonce = {}",
                case.text(&["chainId", "chain_id"]),
                case.text(&["nonce"])
            );
            assert_eq!(
                open(kind, &settings, "")
                    .wallet_proof(case.integer(&["timestamp"]).unwrap(), Lane::Order)
                    .now_or_never()
                    .unwrap()
                    .unwrap(),
                case["signature"]
            );
        }
    }
}

#[test]
fn derived_wallets() {
    let wallets = |kind: Open| {
        let derived = open(kind, "wallet_type = 'eoa'", "")
            .dialect()
            .factories
            .wallets(keys::ADDRESS.parse().unwrap());
        derived
            .into_iter()
            .skip(1)
            .map(|(_, wallet)| Value::from(wallet.to_string()))
            .collect::<Vec<_>>()
    };
    let expected = &load(include_str!("../../vectors/polymarket.json"))["derivedWallets"];
    assert_eq!(
        wallets(ordermux_polymarket::open),
        ["proxy", "safe", "depositBeacon", "depositUups"].map(|name| expected[name].clone())
    );
    assert!(
        wallets(ordermux_kuest::open)
            .contains(&load(include_str!("../../vectors/kuest.json"))["deposit_wallet"])
    );
}
