#!/bin/sh
# Installs the committed source with cargo, builds the Debian package from it, and runs the demo
# from each outside the checkout. Nothing is installed on this machine.
set -eu
cd "$(dirname "$0")/.."
checkout=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# In a folder that it has used before, cargo takes an earlier commit's build for this one's.
cargo install --locked --git "file://$checkout" --root "$work/cargo" --target-dir "$work/target" ordermux
package=$(deploy/build-deb.sh "$work/cargo/bin/ordermux")
dpkg-deb --extract "$package" "$work/debian"

cd "$work"
for binary in cargo/bin/ordermux debian/usr/bin/ordermux; do
    env -i "$binary" demo --once
done

# The script that follows an install, with its paths in this folder and without its changes of owner.
dpkg-deb --control "$package" control
{
    echo 'useradd() { :; }; chown() { :; }; chgrp() { :; }'
    sed -E "s# /(etc|var|run)/# $work/debian/\1/#g" control/postinst
} > postinst
token=debian/etc/ordermux/admin.token
sh postinst configure
grep -Eqx '[0-9a-f]{48}' "$token"
[ "$(stat -c %a "$token" debian/var/lib/ordermux | xargs)" = "640 700" ]
cp "$token" first.token
sh postinst configure
cmp "$token" first.token

sed -i "s|sqlite:/var/lib|sqlite:$work/debian/var/lib|" debian/etc/ordermux/ordermux.toml
debian/usr/bin/ordermux check --config debian/etc/ordermux/ordermux.toml
bash -n debian/usr/share/bash-completion/completions/ordermux
sed "s|/usr/bin/ordermux|$work/debian&|" debian/lib/systemd/system/ordermux.service > ordermux.service
systemd-analyze verify ./ordermux.service
echo "Both packages run."
