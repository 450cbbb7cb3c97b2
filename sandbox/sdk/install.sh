#!/bin/sh
# Makes one environment per official client, because their dependencies conflict.
# Usage: install.sh [polymarket|kuest|nado|xt|lint|openapi]...   (default: the four clients)
set -eu

here=$(cd "$(dirname "$0")" && pwd)
venvs=${ORDERMUX_CACHE:-$here/../../.cache}/venvs
[ $# -gt 0 ] || set -- polymarket kuest nado xt

for name in "$@"; do
    pins=$here/requirements/$name.txt
    venv=$venvs/$name
    if [ ! -f "$pins" ]; then
        echo "install.sh: no environment is called '$name'" >&2
        exit 2
    fi
    # The copy is made last, so an interrupted install is done again.
    if cmp -s "$pins" "$venv/installed.txt" && [ -x "$venv/bin/python" ]; then
        continue
    fi
    echo "installing $name"
    "${PYTHON:-python3}" -m venv --clear "$venv"
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --requirement "$pins"
    cp "$pins" "$venv/installed.txt"
done
