//! Amounts, digests, signatures and HMACs, against what the venues' own SDKs produce.

use std::sync::Arc;

use futures_util::FutureExt;
use ordermux_clob::{Clob, Stamp};
use ordermux_core::Lane;
use ordermux_core::budget::OpenGate;
use ordermux_core::grid::Grid;
use ordermux_core::market::Class;
use ordermux_core::secret::Secret;
use ordermux_core::settings::{ConfigError, Section, Source};
use ordermux_core::{Code, Gate, Market, OrderRequest, Problem, Side, TimeInForce, Venue as _};

use crate::harness::*;

fn load(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

fn each<'a>(file: &'a Value, list: &str, count: usize) -> &'a [Value] {
    assert_eq!(file[list].as_array().unwrap().len(), count, "{list}");
    file[list].as_array().unwrap()
}

fn open<T>(
    open: fn(&Section, Arc<dyn Gate>) -> Result<T, ConfigError>,
    settings: &str,
    secret: &str,
) -> T {
    let variables = [
        ("KEY", keys::PRIVATE_KEY),
        ("API", keys::CLOB_API_KEY),
        ("SECRET", secret),
    ];
    let text = format!("url = 'http://127.0.0.1:9'\nprivate_key = {{ env = 'KEY' }}\n{settings}");
    let source = Source::parse(
        "test".as_ref(),
        &text,
        variables
            .map(|(name, value)| (name.into(), value.into()))
            .into(),
    )
    .unwrap();
    open(&source.root(), Arc::new(OpenGate)).unwrap()
}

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

/// A local key signs without waiting.
fn at_once<T>(signing: impl Future<Output = Result<T, ordermux_core::Problem>>) -> T {
    signing.now_or_never().unwrap().unwrap()
}

#[test]
fn polymarket_orders() {
    let file = load(include_str!("../vectors/polymarket.json"));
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
    let file = load(include_str!("../vectors/polymarket.json"));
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
    let file = load(include_str!("../vectors/kuest.json"));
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
    let file = load(include_str!("../vectors/forkast.json"));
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
            include_str!("../vectors/polymarket.json"),
            ("l2", 7),
            "l1",
        ),
        (
            ordermux_kuest::open,
            include_str!("../vectors/kuest.json"),
            ("hmac", 5),
            "l1_auth",
        ),
        (
            ordermux_forkast::open,
            include_str!("../vectors/forkast.json"),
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
    let expected = &load(include_str!("../vectors/polymarket.json"))["derivedWallets"];
    assert_eq!(
        wallets(ordermux_polymarket::open),
        ["proxy", "safe", "depositBeacon", "depositUups"].map(|name| expected[name].clone())
    );
    assert!(
        wallets(ordermux_kuest::open)
            .contains(&load(include_str!("../vectors/kuest.json"))["deposit_wallet"])
    );
}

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
    let file = load(include_str!("../vectors/nado.json"));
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
    let file = load(include_str!("../vectors/nado.json"));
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

#[test]
fn xt_signatures() {
    let file = load(include_str!("../vectors/xt.json"));
    for case in each(&file, "cases", 18) {
        let input = &case["inputs"];
        let [key, secret] = ["appkey", "secret"].map(|name| Secret::new(file.text(&[name])));
        let signer = ordermux_xt::Signer::new(
            key,
            secret,
            input.text(&["header_prefix"]),
            input.integer(&["recvwindow"]).unwrap(),
        )
        .unwrap();
        let query: Vec<_> = input
            .list(&["query"])
            .unwrap()
            .iter()
            .map(|pair| (pair[0].as_str().unwrap(), pair[1].as_str().unwrap()))
            .collect();
        let (time, body) = (
            input.integer(&["timestamp"]).unwrap(),
            input.text(&["body"]).as_bytes(),
        );
        assert_eq!(
            signer.signature(
                time,
                input.text(&["method"]),
                input.text(&["path"]),
                &query,
                body
            ),
            case["signature"],
            "{}",
            case["name"]
        );
    }
}
