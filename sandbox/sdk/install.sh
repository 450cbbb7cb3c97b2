#!/bin/sh
# Makes one environment per official client, because their dependencies conflict.
# Usage: install.sh [polymarket|kuest|nado|xt|ccxt|typescript|lint|openapi|moto]...   (default: the four clients)
set -eu

here=$(cd "$(dirname "$0")" && pwd)
venvs=${ORDERMUX_CACHE:-$here/../../.cache}/venvs
[ $# -gt 0 ] || set -- polymarket kuest nado xt

install_typescript() {
    pins=$here/typescript/package-lock.json
    folder=$venvs/typescript
    if cmp -s "$pins" "$folder/installed.json"; then
        return
    fi
    echo "installing typescript"
    mkdir -p "$folder"
    cp "$here/typescript/package.json" "$pins" "$folder"
    (cd "$folder" && npm ci --silent --ignore-scripts --no-audit --no-fund)
    cp "$pins" "$folder/installed.json"
}

for name in "$@"; do
    if [ "$name" = typescript ]; then
        install_typescript
        continue
    fi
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
