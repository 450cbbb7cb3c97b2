#!/bin/sh
# The one rule: on any doubt, send the same request again. The id makes that safe.
set -eu
body='{"orders": [{"client_order_id": "curl-1", "venue": "xt", "market": "btc_usdt",
                   "side": "buy", "price": "64000", "size": "0.001"}]}'

for _ in 1 2 3 4 5 6 7 8 9 10; do
    if reply=$(curl --silent --show-error --fail --max-time 30 "${ORDERMUX_URL:-http://127.0.0.1:8080}/v1/orders" \
        --header "Authorization: Bearer $ORDERMUX_TOKEN" --data "$body"); then
        case $reply in
            *'"outcome":"unknown"'* | *'"code":"journal_unavailable"'*) ;;
            *) echo "$reply"; exit ;;
        esac
    fi
    sleep 1
done
echo "Still in doubt. Keep the id, and ask again later." >&2
exit 1
