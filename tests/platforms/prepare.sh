# shellcheck shell=bash
# What each run against a real platform needs, kept in build-* folders. Sourced by tests/run.

RELEASED=da5dd05 # the commit whose package the systemd run upgrades from

# install_in FOLDER PACKAGE...
install_in() {
    in_debian "$1" dpkg-query -s "${@:2}" >/dev/null 2>&1 && return
    in_debian "$1" apt-get update -qq
    in_debian "$1" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${@:2}" >/dev/null
}

host_suite() {
    sed -n 's/^VERSION_CODENAME=//p' /etc/os-release
}

# pip_in FOLDER ARGUMENT...: installs from the index that this machine's own pip uses.
pip_in() {
    local index
    index=${PIP_INDEX_URL:-$($PYTHON -m pip config get global.index-url 2>/dev/null || true)}
    in_debian "$1" /opt/hass/bin/pip install --quiet --no-compile --prefer-binary ${index:+--index-url "$index"} "${@:2}"
}

# conda_python_in FOLDER: puts conda-forge's Python in its /opt/python.
conda_python_in() {
    [[ ! -x $1/opt/python/bin/python3 ]] || return 0
    as_root install "$(command -v micromamba)" "$1/opt/micromamba"
    in_debian "$1" /opt/micromamba create --yes --quiet --prefix /opt/python --override-channels --channel conda-forge \
        --ssl-verify /etc/ssl/certs/ca-certificates.crt python=3.14
}

# pip takes the newest release that the Python can run. Debian 13's stops at 2026.2, and later ones need 3.14.
prepare_home_assistant() {
    local root=$PWD/build-home-assistant python=/usr/bin/python3 wanted
    install_packages python3-pip
    debian_root trixie "$root"
    install_in "$root" python3-venv python3-dev g++ libturbojpeg0 tzdata
    if [[ -z ${HEAT2MQTT_DEBIAN_PYTHON:-} ]] && command -v micromamba >/dev/null; then
        conda_python_in "$root"
        python=/opt/python/bin/python3
    fi
    wanted="$python $(cksum <tests/platforms/hass_requirements.py)"
    ! grep -qsxF "$wanted" "$root/opt/hass/installed" || return 0
    in_debian "$root" "$python" -m venv --clear /opt/hass
    pip_in "$root" homeassistant
    in_debian "$root" /opt/hass/bin/python - <tests/platforms/hass_requirements.py |
        as_root tee "$root/opt/requirements.txt" >/dev/null
    pip_in "$root" -r /opt/requirements.txt
    echo "$wanted" | as_root tee "$root/opt/hass/installed" >/dev/null
}

# package SOURCE_FOLDER BUILD_FOLDER
package() {
    cmake -S "$1" -B "$2" -G Ninja --log-level=WARNING >/dev/null
    cmake --build "$2" --parallel "$CORES"
    rm -f "$2"/heat2mqtt_*.deb
    (cd "$2" && cpack -G DEB >/dev/null)
}

# The guest runs this machine's release, because a package needs the libraries that it was built against.
prepare_guest() {
    local root=$PWD/build-systemd/root
    install_packages qemu-system-x86 e2fsprogs
    mkdir -p build-systemd
    debian_root "$(host_suite)" "$root"
    install_in "$root" systemd-sysv udev dbus tiny-initramfs linux-image-cloud-amd64 sudo sqlite3 curl \
        mosquitto mosquitto-clients postgresql python3-psycopg2 python3-paho-mqtt
}

prepare_systemd() {
    local work=$PWD/build-systemd
    prepare_guest
    if ! compgen -G "$work/released/build/heat2mqtt_*.deb" >/dev/null; then
        git archive --prefix=released/ $RELEASED | tar -x -C "$work"
        package "$work/released" "$work/released/build"
    fi
    package . "$HEAT2MQTT_BUILD"
    as_root mkdir -p "$work/root/packages"
    as_root cp "$work"/released/build/heat2mqtt_*.deb "$work/root/packages/released.deb"
    as_root cp "$HEAT2MQTT_BUILD"/heat2mqtt_*.deb "$work/root/packages/present.deb"
    # The guest has no network, so the libraries go in beforehand.
    in_debian "$work/root" env DEBIAN_FRONTEND=noninteractive apt-get satisfy -y -qq --no-install-recommends \
        "$(dpkg-deb -f "$work/root/packages/present.deb" Depends)" >/dev/null
}

prepare_postgresql() {
    install_packages postgresql-common
    # Debian would make a cluster and start it as a service.
    if ! compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null; then
        echo "Setting create_main_cluster = false in /etc/postgresql-common/createcluster.d/tests.conf" >&2
        echo 'create_main_cluster = false' |
            as_root install -D -m 644 /dev/stdin /etc/postgresql-common/createcluster.d/tests.conf
        install_packages postgresql
    fi
    install_packages python3-psycopg2
}

prepare_container() {
    install_packages buildah
    mkdir -p build-container
    debian_root trixie "$PWD/build-container/base"
}

# platform NAME [PYTEST_WORD...]: as root, for the folders above, qemu's disk and the network namespace.
platform() {
    local name=${1//-/_} runner=as_root
    build_with platforms all
    "prepare_$name"
    # With loopback alone, nothing in Home Assistant can look for the network.
    [[ $name != home_assistant ]] || runner=on_loopback_alone
    $runner env HEAT2MQTT_BUILD="$HEAT2MQTT_BUILD" PYTHONDONTWRITEBYTECODE=1 \
        "$PYTHON" -m pytest -v -s -p no:cacheprovider "tests/platforms/test_$name.py" "${@:2}"
}
