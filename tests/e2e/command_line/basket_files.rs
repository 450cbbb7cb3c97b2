//! What is read from a basket, in the forms that spreadsheets save.

use super::*;

const TOKEN_ID: &str =
    "71321045679252212594626385532706912750332728571942532289631379312455583992563";

async fn parse(api: &Api, file: impl Into<Vec<u8>>) -> Reply {
    let request = api.request("POST", "/v1/baskets/parse", String::new());
    Reply::of(request.body(file.into())).await.unwrap()
}

/// Each as `row column: message`.
async fn faults(api: &Api, file: impl Into<Vec<u8>>) -> Vec<String> {
    let problem = parse(api, file).await.failed(422);
    let line = |fault: &Value| {
        let [row, column, message] = ["row", "column", "message"].map(|name| fault.text(&[name]));
        format!("{row} {column}: {message}")
    };
    problem["faults"]
        .as_array()
        .unwrap()
        .iter()
        .map(line)
        .collect()
}

#[track_caller]
fn assert_start(faults: &[String], starts: &[&str]) {
    assert_eq!(faults.len(), starts.len(), "{faults:#?}");
    for (fault, start) in faults.iter().zip(starts) {
        assert!(fault.starts_with(start), "{fault:?} is not {start:?}");
    }
}

fn utf16(text: &str, bytes_of: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes_of).collect()
}

#[tokio::test]
async fn a_basket_is_the_same_however_a_spreadsheet_saved_it() {
    let rig = Setup::default().start().await;
    let plain = format!(
        "venue,market,side,price,size,post_only\n\
         xt,btc_usdt,buy,64000.5,0.001,true\n\
         kuest,{TOKEN_ID},sell,0.58,1200,\n"
    );
    let german = format!(
        "Körbe für heute;;\r\n;;\r\n Venue ;MARKET;Side;Price;Size;Post Only;Note;;\r\n\
         xt;btc_usdt;BUY;64\u{a0}000,50;1,00E-03;WAHR;\"a; b\";;\r\n\r\n;;;;;;;;\r\n\
         kuest;'{TOKEN_ID};Sell;0,58;1.200;no;;;\r\n;;;;;;;;\r\n"
    );
    let latin: Vec<u8> = german.chars().map(|letter| letter as u8).collect();
    let tabs = plain.replace(',', "\t");
    let files: [(Vec<u8>, [u64; 2]); 12] = [
        (plain.clone().into(), [2, 3]),
        (format!("\u{feff}{plain}").into(), [2, 3]),
        (plain.replace('\n', "\r").into(), [2, 3]),
        (plain.replace(',', ", ").into(), [2, 3]),
        (plain.replace("1200", "\"1,200\"").into(), [2, 3]),
        (
            plain.replace(TOKEN_ID, &format!("=\"{TOKEN_ID}\"")).into(),
            [2, 3],
        ),
        (
            plain
                .replace(TOKEN_ID, &format!("\"=\"\"{TOKEN_ID}\"\"\""))
                .into(),
            [2, 3],
        ),
        (format!("sep=|\n{}", plain.replace(',', "|")).into(), [3, 4]),
        (utf16(&format!("\u{feff}{tabs}"), u16::to_le_bytes), [2, 3]),
        (utf16(&tabs, u16::to_be_bytes), [2, 3]),
        (german.into(), [4, 7]),
        (latin, [4, 7]),
    ];
    let orders = json!([
        {"venue": "xt", "market": "btc_usdt", "side": "buy", "price": "64000.5", "size": "0.001",
         "time_in_force": "gtc", "post_only": true},
        {"venue": "kuest", "market": TOKEN_ID, "side": "sell", "price": "0.58", "size": "1200",
         "time_in_force": "gtc"},
    ]);

    for (file, rows) in files {
        let shown = String::from_utf8_lossy(&file).into_owned();
        let basket = parse(&rig.desk(), file).await.ok();
        assert_eq!(basket, json!({"orders": orders, "rows": rows}), "{shown}");
    }
    parse(&rig.proxy.api(READER), plain).await.failed(403);
    assert!(rig.desk().all_orders("").await.is_empty());
}

#[tokio::test]
async fn a_number_that_reads_two_ways_needs_a_clue_from_the_file() {
    let rig = Setup::default().start().await;
    for (separator, price, size, expected) in [
        (',', "2", "1.250", Some("1.25")),
        (',', "2", "1,250", None),
        (',', "0.5", "1,250", Some("1250")),
        (',', "0,5", "1,250", Some("1.25")),
        (',', "0,5", "1.250", None),
        (';', "2", "1.250", None),
        (';', "2", "1,250", None),
        (';', "2", "0,250", Some("0.25")),
        (';', "0,5", "1.250", Some("1250")),
        (';', "0.5", "1.250", Some("1.25")),
        (';', "0.5", "1,250", None),
        (';', "0.5", "2,5", None),
        ('\t', "2", "1.250", None),
        ('\t', "2", "1.250.000", Some("1250000")),
        (',', "2", "1'250.5", Some("1250.5")),
        (',', "2", "1 25", None),
        (',', "2", "1.23457E+11", None),
        (',', "2", "50%", None),
    ] {
        let header = "venue market side price size".replace(' ', &separator.to_string());
        let cells = ["xt", "btc_usdt", "buy", price, size].map(|cell| format!("\"{cell}\""));
        let file = format!("{header}\n{}", cells.join(&separator.to_string()));
        match expected {
            Some(size) => {
                let basket = parse(&rig.desk(), file.clone()).await.ok();
                assert_eq!(basket["orders"][0]["size"], size, "{file}");
            }
            None => assert_start(&faults(&rig.desk(), file).await, &["2 size: "]),
        }
    }
}

#[tokio::test]
async fn every_fault_is_named_at_once_with_its_row_and_column() {
    let rig = Setup::default().start().await;
    let desk = rig.desk();
    let file = format!(
        "xt,btc_usdt,buy,1,1\n\
         venue,market,side,price,size,client_order_id,note\n\
         kuest,7.13E+76,hold,$0.5,-1,,\n\
         xt,btc_usdt,buy,,1,,\n\
         xt,btc_usdt,buy,64,500,0.5,,\n\
         xt,btc_usdt,buy,1,1,a,\n\
         xt,btc_usdt,buy,2,1,a,\n\
         xt,btc_usdt,buy,1\n\
         kuest,713210456792522{},buy,0.5,5,,\n\
         xt,btc_usdt,buy,1,1,b,\"not closed\n\
         xt,btc_usdt,buy,1,1,c,\n",
        "0".repeat(62)
    );
    let expected = [
        "1 : this order is above the header",
        "3 market: \"7.13E+76\" is an id that a spreadsheet took for a number",
        "3 side: side must be one of",
        "3 price: \"$0.5\" is not a number",
        "3 size: size must be above zero",
        "4 price: a limit order needs a price",
        "5 : this row has 8 cells, and the header has 7",
        "7 client_order_id: \"a\" is also the id of row 6",
        "8 : this row stops after 4",
        "9 market: \"7132104567925220000",
        "10 : a cell runs over several lines",
    ];
    assert_start(&faults(&desk, file).await, &expected);

    let file = "venue,market,side,Qty,price,Price,round,\nxt,btc_usdt,buy,1,1,1,maybe,\n,,,,,,,9";
    let expected = [
        "1 Qty: unknown column",
        "1 Price: the header has price twice",
        "1 : the header needs a column named size or notional",
        "2 round: \"maybe\" is neither true nor false",
        "3 8: \"9\" is in a column that has no heading",
    ];
    assert_start(&faults(&desk, file).await, &expected);

    let header = "venue,market,side,price,size\n";
    let too_many = header.to_owned() + &"xt,btc_usdt,buy,1,1\n".repeat(10_001);
    for (file, start) in [
        (&b" \r\n"[..], " : the file is empty"),
        (b"PK\x03\x04\x14\0", " : this is a workbook"),
        (b"\xff\xfev\0e", " : the file is broken UTF-16"),
        (b"xt,btc_usdt,buy,1,1", " : no row names the columns"),
        (header.as_bytes(), "1 : there is no order"),
        (too_many.as_bytes(), " : a basket holds at most 10000"),
    ] {
        assert_start(&faults(&desk, file).await, &[start]);
    }
}

#[tokio::test]
async fn a_row_that_is_also_an_order_with_a_comma_in_a_number_is_a_fault() {
    let rig = Setup::default().start().await;
    let file = |columns: &str, rows: &str| {
        let rows = rows.lines().map(|row| format!("xt,eth_usdt,sell,{row}\n"));
        format!("venue,market,side,{columns}\n{}", rows.collect::<String>())
    };
    for (columns, row, column) in [
        ("size,price,note", "2,1,950.50", "price"),
        ("size,price,note", "0.5,1,950.50", "price"),
        ("size,price,note", "0.5,1950,50", "price"),
        ("size,price,note", "0.5,1.950,5", "price"),
        ("price,size,note", "0.5,1,500", "size"),
        ("price,size,note", "0.5,+1,500", "size"),
        ("price,size,note,,", "0.5,1,500", "size"),
        ("price,size,client_order_id", "0.5,1,500", "size"),
        ("price,size,client_order_id", "1950,2,5", "price"),
        ("price,size,label,note", "0.5,1,500,hedge", "size"),
        ("price,size,label,note", "0.5,1,500,000", "size"),
        ("price,size,note", "1,950,2", "price"),
        ("price,size,post_only", "1,950,1", "price"),
        ("price,size,post_only,note", "1,950,1,500", "price"),
        ("type,size,price", "market,1,500", "size"),
    ] {
        let faults = faults(&rig.desk(), file(columns, row)).await;
        assert_start(&faults, &[&format!("2 {column}: ")]);
        assert!(faults[0].contains("could be one number"), "{faults:?}");
    }
    for (columns, rows) in [
        ("size,price", "10,100"),
        ("size,price,note", "10,100,"),
        ("size,price,note", "10,100,hedge"),
        ("size,price,note", "10, 100, 500"),
        ("size,price,note", r#""10","100","500""#),
        ("size,price,client_order_id", "10,100,a1"),
        ("size,price,post_only,note", "10,100,yes,"),
        ("price,size,post_only", "100,10,1"),
        ("price,size,client_order_id", "100,10,1\n100,10,2"),
    ] {
        let basket = parse(&rig.desk(), file(columns, rows)).await.ok();
        let order = &basket["orders"][0];
        assert_eq!([&order["size"], &order["price"]], ["10", "100"], "{rows}");
    }
}

#[tokio::test]
async fn no_order_is_lost_in_a_quote_or_taken_for_a_title() {
    let rig = Setup::default().start().await;
    let desk = rig.desk();
    let header = "venue,market,side,price,size,note\n";
    let file = |notes: [&str; 3]| {
        let rows = notes.map(|note| format!("xt,eth_usdt,buy,1800,1,{note}\n"));
        header.to_owned() + &rows.concat()
    };
    for notes in [["a", "\"", "\""], ["a", "\"", ""], ["a", "\" ", "b"]] {
        let faults = faults(&desk, file(notes)).await;
        assert_start(&faults, &["3 : a cell runs over several lines"]);
    }

    let below = file(["", "", ""]);
    for separator in [";", "\t", "|", " ", "\";\""] {
        let order = ["xt", "eth_usdt", "SELL", "1950,5", "1"].join(separator);
        let faults = faults(&desk, format!("{order}\n{below}")).await;
        assert_start(&faults, &["1 : this order is above the header"]);
    }
    let hidden = format!("\"Monday\nxt,eth_usdt,buy,1,1,\"\n{below}");
    assert_start(&faults(&desk, hidden).await, &["2 : this order is above"]);
    for title in ["Buy list for 24 December 2026", "\"Hold, buy, or sell\""] {
        let basket = parse(&desk, format!("{title}\n{below}")).await.ok();
        assert_eq!(basket["rows"], json!([3, 4, 5]));
    }
}
