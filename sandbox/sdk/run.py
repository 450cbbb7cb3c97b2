"""Trades on a running sandbox with one official client, and prints the accepted order ids as JSON."""

import argparse
import importlib
import json
from urllib.request import urlopen

import guard
from harness import Setup

TIMEOUT_SECONDS = 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("venue", choices=["polymarket", "kuest", "nado", "xt"])
    parser.add_argument("control_url", help="the sandbox's control API")
    parser.add_argument("scenario", nargs="?", default="trade", help="a function of the venue's script")
    args = parser.parse_args()

    guard.confine()
    with urlopen(guard.allow(args.control_url), timeout=TIMEOUT_SECONDS) as reply:
        overview = json.load(reply)
    venue = overview["venues"][args.venue]
    setup = Setup(guard.allow(venue["url"]), venue["archive_url"], venue["markets"], overview["keys"])

    # Imported only now, so that the guard also covers whatever a client does as it loads.
    script = importlib.import_module(f"on_{args.venue}")
    print(json.dumps(getattr(script, args.scenario)(setup)))


if __name__ == "__main__":
    main()
