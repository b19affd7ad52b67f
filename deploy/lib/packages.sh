# shellcheck shell=bash
# Sourced by deploy/demo and tests/run.

# shellcheck disable=SC2034 # read by those scripts
BUILD_PACKAGES=(
    build-essential cmake pkg-config libpaho-mqtt-dev libserialport-dev libconfig-dev libcjson-dev
    libsqlite3-dev libssl-dev libcrypt-dev libevent-dev libxlsxwriter-dev libcsv-dev zlib1g-dev tzdata
)

# install_packages NAME...: installs those that are missing, through sudo when not root.
install_packages() {
    if ! command -v dpkg-query >/dev/null; then
        echo "This is not a Debian system. Make sure that the equivalents of these are installed: $*" >&2
        return 0
    fi
    local name missing=() as_root=()
    for name in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$name" 2>/dev/null) == installed* ]] || missing+=("$name")
    done
    ((${#missing[@]})) || return 0

    if ((EUID != 0)); then
        if ! command -v sudo >/dev/null; then
            echo "Packages are missing and there is no sudo. As root, run: apt-get install ${missing[*]}" >&2
            return 1
        fi
        as_root=(sudo)
    fi
    echo "Installing ${missing[*]}" >&2
    # One unreachable source fails the update, though the others may be all that is needed.
    "${as_root[@]}" apt-get update -qq || true
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}"
}
