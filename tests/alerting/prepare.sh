# shellcheck shell=bash
# The run against Debian's Prometheus and Alertmanager. Sourced by tests/run.

# Installing them would start services that are open to the network.
unpack_prometheus() {
    local folder=$1 package
    [[ ! -e $folder/unpacked ]] || return 0
    mkdir -p "$folder"
    as_root apt-get update -qq || true
    (cd "$folder" && apt-get download -qq -o APT::Sandbox::User=root prometheus prometheus-alertmanager)
    for package in "$folder"/*.deb; do
        dpkg-deb --extract "$package" "$folder"
        rm "$package"
    done
    touch "$folder/unpacked"
}

# alerting [PYTEST_WORD...]. $HEAT2MQTT_PROMETHEUS may name a folder into which other versions were unpacked.
alerting() {
    local folder=${HEAT2MQTT_PROMETHEUS:-$PWD/build-alerting}
    install_packages python3-aiosmtpd
    [[ -n ${HEAT2MQTT_PROMETHEUS:-} ]] || unpack_prometheus "$folder"
    # Debian's Alertmanager reads its default templates from /usr/share alone, so a private mount shows them there.
    # shellcheck disable=SC2016 # for the inner shell
    on_loopback_alone unshare --mount sh -ec '
        mount -t overlay overlay -o "lowerdir=$0/usr/share:/usr/share" /usr/share
        exec "$@"' "$folder" env PATH="$folder/usr/bin:$PATH" HEAT2MQTT_BUILD="$HEAT2MQTT_BUILD" \
        PYTHONDONTWRITEBYTECODE=1 "$PYTHON" -m pytest -v -p no:cacheprovider tests/alerting "$@"
}
