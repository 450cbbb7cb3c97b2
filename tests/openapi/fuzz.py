"""Runs schemathesis, seeded and brief, against a proxy on loopback."""

import os
from pathlib import Path

import guard
from schemathesis.cli import schemathesis

guard.confine()
url = guard.allow(os.environ["ORDERMUX_URL"])
settings = str(Path(__file__).with_name("schemathesis.toml"))
schemathesis(["--config-file", settings, "run", f"{url}/openapi.json", "--url", url])
