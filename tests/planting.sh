# shellcheck shell=sh
# Sourced by the checks that plant a fault in a copy of the source. It sets $checkout and $copy.
checkout=$PWD
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT

# The copy shares the checkout's built dependencies. Its package has another name, so that cargo
# never takes what is built from it for the checkout's own.
for entry in *; do
    case $entry in
        src | Cargo.toml | Cargo.lock | target) ;;
        *) ln -s "$checkout/$entry" "$copy/$entry" ;;
    esac
done
cp -R src Cargo.lock "$copy"
awk '
    $0 == "name = \"ordermux\"" { print "name = \"planted\""; if (previous == "[[bin]]") print "path = \"src/main.rs\""; next }
    $0 == "[lib]" { print; print "name = \"ordermux\""; next }
    { print; previous = $0 }
' Cargo.toml > "$copy/Cargo.toml"

# plant FILE OLD NEW: replaces text that must be on exactly one line of the file.
plant() {
    if [ "$(grep -cF -- "$2" "$copy/$1")" != 1 ]; then
        echo "The patch no longer applies: $1 must have exactly one line with: $2" >&2
        exit 1
    fi
    OLD=$2 NEW=$3 awk '{
        at = index($0, ENVIRON["OLD"])
        print at ? substr($0, 1, at - 1) ENVIRON["NEW"] substr($0, at + length(ENVIRON["OLD"])) : $0
    }' "$copy/$1" > "$copy/patched"
    mv "$copy/patched" "$copy/$1"
}

cargo_in_copy() {
    (cd "$copy" && CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$checkout/target} cargo --offline "$@")
}
