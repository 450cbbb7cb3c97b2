#!/bin/sh
# Builds a Debian package into target/, and prints its path.
# Usage: build-deb.sh [BINARY]   (default: a fresh release build)
set -eu
cd "$(dirname "$0")/.."
[ $# -gt 0 ] || cargo build --release --locked
binary=${1:-target/release/ordermux}
version=$("$binary" --version | cut -d' ' -f2)
architecture=$(dpkg --print-architecture)
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
umask 022
chmod 755 "$root"

put() { mkdir -p "$(dirname "$root/$1")" && cat > "$root/$1"; }
install -D --strip "$binary" "$root/usr/bin/ordermux"
put lib/systemd/system/ordermux.service < deploy/ordermux.service
{ cat LICENSE; printf '\n%s\n' "The binary includes yawc, under MPL-2.0. Its source is the Rust crate of that name."; } \
    | put usr/share/doc/ordermux/copyright
sed 's|sqlite:ordermux.db" *|sqlite:/var/lib/ordermux/ordermux.db" |' config/ordermux.toml | put etc/ordermux/ordermux.toml
mkdir -p "$root/var/lib/ordermux"
"$binary" completions bash | put usr/share/bash-completion/completions/ordermux
"$binary" completions zsh | put usr/share/zsh/vendor-completions/_ordermux
"$binary" completions fish | put usr/share/fish/vendor_completions.d/ordermux.fish
cp -r README.md docs "$root/usr/share/doc/ordermux/"

glibc=$(objdump -T "$binary" | grep -o 'GLIBC_[0-9.]*' | sort -V | tail -1 | cut -d_ -f2)
put DEBIAN/control <<CONTROL
Package: ordermux
Version: $version
Architecture: $architecture
Maintainer: The ordermux project
Depends: libc6 (>= $glibc), libgcc-s1, ca-certificates, passwd
Section: net
Priority: optional
Description: multi-venue order-routing proxy
 One HTTP call places a batch of orders on many trading venues, at most once.
CONTROL
echo /etc/ordermux/ordermux.toml | put DEBIAN/conffiles
# The service is left off until its operator has configured a venue. Removing the package keeps the journal.
put DEBIAN/postinst <<'SCRIPT'
#!/bin/sh
set -e
getent passwd ordermux > /dev/null || useradd --system --user-group --home-dir /var/lib/ordermux --shell /usr/sbin/nologin ordermux
chown ordermux:ordermux /var/lib/ordermux
chmod 700 /var/lib/ordermux
if [ ! -e /etc/ordermux/admin.token ]; then
    (umask 027 && od -An -N24 -tx1 /dev/urandom | tr -d ' \n' > /etc/ordermux/admin.token)
    chgrp ordermux /etc/ordermux/admin.token
fi
[ ! -d /run/systemd/system ] || systemctl daemon-reload
SCRIPT
put DEBIAN/prerm <<'SCRIPT'
#!/bin/sh
set -e
[ "$1" != remove ] || [ ! -d /run/systemd/system ] || systemctl disable --now ordermux
SCRIPT
chmod 755 "$root/DEBIAN/postinst" "$root/DEBIAN/prerm"

mkdir -p target
dpkg-deb --root-owner-group --build "$root" "target/ordermux_${version}_$architecture.deb" >&2
echo "$PWD/target/ordermux_${version}_$architecture.deb"
