# shellcheck shell=bash
# Installs other makers' brokers into build-brokers/, and runs the tests against them. Sourced by tests/run.

BROKERS=(mosquitto aedes amqtt mochi hivemq)

# Each of these runs in a copy of its folder of tests/brokers, whose files pin the version.
install_aedes() {
    install_node
    npm install --no-package-lock --ignore-scripts --no-audit --no-fund --loglevel=error
}

install_amqtt() {
    install_packages python3-venv
    $PYTHON -m venv venv
    venv/bin/pip install --quiet --requirement requirements.txt
}

install_mochi() {
    command -v go >/dev/null || install_packages golang-go
    if ! go list log/slog >/dev/null 2>&1; then
        echo "mochi-mqtt needs Go 1.21 or later on PATH. For Debian 12 that is in bookworm-backports" >&2
        return 1
    fi
    GOMODCACHE=$PWD/../go-modules go build -modcacherw -buildvcs=false -o launcher
}

install_hivemq() {
    command -v javac >/dev/null || install_packages default-jdk-headless
    command -v mvn >/dev/null || install_packages maven
    mvn --quiet --batch-mode -Dmaven.repo.local="$PWD/../maven-repository" -DoutputDirectory=lib \
        org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies
    javac -proc:none -classpath 'lib/*' Launcher.java
}

# install_broker NAME: does nothing unless that broker's files have changed.
install_broker() (
    local source=$PWD/tests/brokers/$1 folder=$PWD/build-brokers/$1 wanted
    wanted=$(cat "$source"/*.* | cksum)
    ! grep -qsxF "$wanted" "$folder/installed" || return 0
    echo "Installing $1 into $folder" >&2
    rm -rf "$folder"
    mkdir -p "$folder"
    cd "$folder" || return
    cp "$source"/*.* .
    "install_$1"
    echo "$wanted" >installed
)

# brokers [NAME...] [PYTEST_OPTION...]
brokers() {
    local name names=()
    while [[ ${1:--} != -* ]]; do
        if [[ " ${BROKERS[*]} " != *" $1 "* ]]; then
            echo "There is no broker \"$1\". Choose from: ${BROKERS[*]}" >&2
            return 2
        fi
        names+=("$1")
        shift
    done
    ((${#names[@]})) || names=("${BROKERS[@]}")
    for name in "${names[@]}"; do
        [[ $name == mosquitto ]] || install_broker "$name"
    done
    if [[ -n ${HEAT2MQTT_BROKERS_BUILD:-} ]]; then
        export HEAT2MQTT_BUILD=$HEAT2MQTT_BROKERS_BUILD
    else
        build test address,undefined
    fi
    on_loopback_alone env PATH="$PATH" HEAT2MQTT_BUILD="$HEAT2MQTT_BUILD" HEAT2MQTT_BROKERS="${names[*]}" \
        PYTHONDONTWRITEBYTECODE=1 "$PYTHON" -m pytest -v -p no:cacheprovider -n 4 tests/brokers "$@"
}
