# shellcheck shell=bash
# A bare Debian in a folder, for the long runs. Needs deploy/lib/packages.sh, and root or sudo.

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# on_loopback_alone COMMAND...: as root, in a network namespace from which nothing can reach another host.
on_loopback_alone() {
    install_packages iproute2
    as_root unshare --net sh -ec 'ip link set lo up; exec "$@"' sh "$@"
}

# debian_root SUITE FOLDER: installs a minimal system there, from this machine's mirror, unless it has one.
debian_root() {
    local suite=$1 root=$2 mirror
    [[ ! -e $root/.bootstrapped ]] || return 0
    install_packages debootstrap debian-archive-keyring
    # shellcheck disable=SC2016 # apt's own variable
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    as_root unshare --mount debootstrap --variant=minbase --include=ca-certificates "$suite" "$root" \
        ${mirror:+"$mirror"} >/dev/null
    # A service that started in there would listen on this machine's ports.
    printf '#!/bin/sh\nexit 101\n' | as_root install -m 755 /dev/stdin "$root/usr/sbin/policy-rc.d"
    # It resolves names, and trusts certificates, as this machine does.
    as_root cp /etc/hosts /etc/resolv.conf "$root/etc/"
    if [[ -d /usr/local/share/ca-certificates ]]; then
        as_root cp -r /usr/local/share/ca-certificates "$root/usr/local/share/"
        in_debian "$root" update-ca-certificates >/dev/null
    fi
    as_root touch "$root/.bootstrapped"
}

# in_debian FOLDER COMMAND...: its mounts are private, and all that it started ends with it.
in_debian() {
    local certificates=/etc/ssl/certs/ca-certificates.crt
    # shellcheck disable=SC2016 # for the inner shell
    as_root unshare --mount --pid --fork --kill-child sh -ec '
        mount --bind "$1" "$1"
        mount -t proc proc "$1/proc"
        mount --rbind /dev "$1/dev"
        mount --rbind /sys "$1/sys"
        chroot "$@"' sh "$(realpath "$1")" env -i HOME=/root LANG=C.UTF-8 PATH=/usr/sbin:/usr/bin:/sbin:/bin \
        NODE_EXTRA_CA_CERTS=$certificates PIP_CERT=$certificates "${@:2}"
}

# on_bare_debian SUITE: the README's two commands, on the last commit, in a system that has nothing else.
on_bare_debian() {
    local root=$PWD/build-$1
    debian_root "$1" "$root"
    as_root rm -rf "$root/heat2mqtt"
    git archive --prefix=heat2mqtt/ HEAD | as_root tar -x -C "$root"
    in_debian "$root" sh -ec 'cd /heat2mqtt; deploy/demo --seconds 5; tests/run "$@"' sh "${@:2}"
}
