#!/bin/sh
# Installs the programs that some tests start, where it can: as root, with apt.
# Elsewhere those tests are skipped, and name their package.
set -eu

missing=""
ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1 || command -v initdb >/dev/null || missing="$missing postgresql"
[ -e /usr/share/java/zookeeper.jar ] || missing="$missing zookeeper"
command -v chromium >/dev/null || missing="$missing chromium"
command -v docker-registry >/dev/null || missing="$missing docker-registry"
command -v kubectl >/dev/null || missing="$missing kubernetes-client"
command -v ip >/dev/null || missing="$missing iproute2"
command -v nft >/dev/null || missing="$missing nftables"
[ -n "$missing" ] || exit 0

if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
    echo "Some tests will be skipped. They need these Debian packages:$missing"
    exit 0
fi

# The tests start their own servers on loopback, so the packages must not start theirs.
if [ ! -e /usr/sbin/policy-rc.d ]; then
    trap 'rm -f /usr/sbin/policy-rc.d' EXIT
    printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d
    chmod +x /usr/sbin/policy-rc.d
fi
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $missing >/dev/null
