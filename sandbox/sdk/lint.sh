#!/bin/sh
# Checks the format, lints and types of the scripts here.
set -eu

here=$(cd "$(dirname "$0")" && pwd)
"$here/install.sh" lint
cache=$(cd "${ORDERMUX_CACHE:-$here/../../.cache}" && pwd)
python=$cache/venvs/lint/bin/python

cd "$here"
"$python" -m ruff format --no-cache --check .
"$python" -m ruff check --no-cache .
"$python" -m mypy --cache-dir "$cache/mypy" .
