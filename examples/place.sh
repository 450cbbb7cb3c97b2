#!/bin/sh
# Places one order. On any doubt it sends the same request again, which the client_order_id makes safe.
# Exits with 0 if the order was accepted, with 3 if it was not, and with 1 if the call failed.
set -eu
url=${ORDERMUX_URL:-http://127.0.0.1:8080}
token=${ORDERMUX_TOKEN:?set it to your token}
body='{"orders": [{"client_order_id": "curl-1", "venue": "xt", "market": "btc_usdt",
                   "side": "buy", "price": "64000", "size": "0.001"}]}'
advice="The order may be live. Run this again later, with the same client_order_id."

for try in 1 2 3 4 5 6 7 8 9 10; do
    # The status follows the body, as its last three characters. Half an answer counts as none.
    output=$(curl --silent --show-error --max-time 30 --write-out '%{http_code}' "$url/v1/orders" \
        --header "Authorization: Bearer $token" --data "$body") || output=000
    reply=${output%???}
    status=${output#"$reply"}

    case $status:$reply in
        200:*'"outcome":"unknown"'* | 200:*'"code":"journal_unavailable"'*) ;;
        200:*'"results":'*)
            printf '%s\n' "$reply"
            case $reply in *'"replayed":true'*) echo "Replayed: an earlier request sent this order." >&2 ;; esac
            case $reply in *'"error":{'*) exit 3 ;; esac
            exit 0
            ;;
        000:* | 2??:* | 408:* | 429:* | 5??:*) ;;
        *)
            printf 'Refused with %s: %s\n' "$status" "$reply" >&2
            # A refusal says nothing of the tries before it.
            [ "$try" = 1 ] || echo "$advice" >&2
            exit 1
            ;;
    esac
    sleep 1
done
[ "$status" = 000 ] || printf 'The last answer was %s: %s\n' "$status" "$reply" >&2
echo "Still in doubt. $advice" >&2
exit 1
