//! XT.

use super::*;

#[test]
fn xt_signatures() {
    let file = load(include_str!("../../vectors/xt.json"));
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
