"""A bot on one official client, which a test drives through a front door.

Each line of input is a JSON array: the name of one of the bot's methods, and its arguments.
Each line of output is what the client returned, or `{"error": …}` with what it raised.
"""

import argparse
import importlib
import json
import sys

import guard


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("client", choices=["polymarket", "kuest", "xt", "ccxt"])
    parser.add_argument("setup", type=json.loads, help="the door's URL and the bot's keys, as JSON")
    args = parser.parse_args()

    guard.confine()
    guard.allow(args.setup["url"])
    # Imported only now, so that the guard also covers whatever a client does as it loads.
    bot = importlib.import_module(f"bot_{args.client}").Bot(args.setup)
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        try:
            result = getattr(bot, name)(*arguments)
        except Exception as error:
            result = {"error": f"{type(error).__name__}: {error} {error.args}"}
        print(json.dumps(result), flush=True)


if __name__ == "__main__":
    main()
