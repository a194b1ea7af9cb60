#!/usr/bin/env bash
# Make the two images that deploy/Dockerfile starts from, where no image registry can be reached:
#   steinwatch-base    Python and a shell, from the packages that apt is set up to fetch
#   steinwatch-tools   the same with a compiler, the fault tools and a wheelhouse from pip's index
# Neither holds any of Steinwatch, so they are kept until this script or the requirements change.
# It installs nothing on this machine and needs no root. --force makes them anew, with any updates.
set -euo pipefail
cd "$(dirname "$0")/.."

PYTHON=${PYTHON:-python3}
BASE_PACKAGES=(python3 dash coreutils libc-bin libstdc++6 netbase tzdata)
TOOL_PACKAGES=(gcc libc6-dev python3-dev python3-pip iptables libfaketime)

fail() {
    echo "error: $*" >&2
    exit 1
}

image_recipe() {
    docker image inspect --format '{{index .Config.Labels "steinwatch.recipe"}}' "$1" 2>/dev/null || true
}

# This machine's apt, with its sources and keys, but believing that nothing is installed.
scratch_apt() {
    apt-get -qq -o Dir::State::status=/dev/null -o Dir::State::lists="$work/lists" \
        -o Dir::State::extended_states="$work/states" -o Dir::Cache="$work/cache" \
        -o Debug::NoLocking=true -o APT::Sandbox::User="$(id -un)" -o Acquire::Retries=3 "$@"
}

# Packages are unpacked and not configured, so the images need no dpkg, Perl or apt.
unpack() {
    scratch_apt install --download-only --no-install-recommends --yes "$@" >/dev/null ||
        fail "apt could not fetch the packages; check that 'apt-get update' works on this machine"
    local package record
    for package in "$work"/cache/archives/*.deb; do
        # Vulnerability scanners look here for the packages of an image that has no dpkg.
        record=$root/var/lib/dpkg/status.d/$(basename "${package%%_*}")
        [[ -e $record ]] && continue
        dpkg-deb --field "$package" >"$record"
        dpkg-deb --fsys-tarfile "$package" | tar -x -C "$root" --keep-directory-symlink
    done
    rm -rf "$root"/usr/share/{man,info,locale,lintian,bash-completion} "$root"/usr/lib/*/gconv
    find "$root/usr/share/doc" -type f ! -name copyright -delete
}

lay_out_root() {
    mkdir -p "$work"/{lists,cache/archives}/partial "$root"/{etc,root,tmp,var/lib/dpkg/status.d}
    chmod 1777 "$root/tmp"
    for folder in bin sbin lib lib64; do
        mkdir -p "$root/usr/$folder"
        ln -s "usr/$folder" "$root/$folder"
    done
    echo 'root:x:0:0::/root:/bin/sh' >"$root/etc/passwd"
    echo 'root:x:0:' >"$root/etc/group"
}

python_version() {
    local version
    version=$(readlink "$root/usr/bin/python3")
    echo "${version#python}"
}

fill_wheelhouse() {
    "$PYTHON" -m pip download --quiet --only-binary=:all: --python-version "$(python_version)" \
        --dest "$root/wheelhouse" --requirement <(echo "$requirements") ||
        fail "pip could not fetch the wheels; check that '$PYTHON -m pip download click' works"
    printf '[global]\nno-index = true\nfind-links = /wheelhouse\n' >"$root/etc/pip.conf"
}

import_image() {
    tar -c -C "$root" --owner=0 --group=0 --numeric-owner . |
        docker import --change "LABEL steinwatch.recipe=$recipe" \
            --change 'ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin' - "$1" >/dev/null
}

# Compose reads deploy/.env, so a plain `docker compose up` then builds from these images.
point_compose_here() {
    grep -qs '^STEINWATCH_BASE=' deploy/.env && return
    printf '\nSTEINWATCH_BASE=steinwatch-base\nSTEINWATCH_TOOLS=steinwatch-tools\n' >>deploy/.env
}

[[ $# -eq 0 || $* == --force ]] || fail "unknown argument '$*'; the only option is --force"
docker info >/dev/null 2>&1 || fail "no Docker engine answers; install and start one, or set DOCKER_HOST"
requirements=$("$PYTHON" deploy/image/requirements.py build edge fusion) ||
    fail "$PYTHON cannot read pyproject.toml; set PYTHON to Python 3.11 or newer"
recipe=$(cat deploy/offline-base.sh - <<<"$requirements" | cksum | cut -d' ' -f1)

if [[ $# -eq 1 || $(image_recipe steinwatch-base) != "$recipe" ||
    $(image_recipe steinwatch-tools) != "$recipe" ]]; then
    command -v apt-get >/dev/null ||
        fail "this machine has no apt; run this on Debian 12 or newer and bring the images with 'docker save'"
    work=$(mktemp -d)
    trap 'rm -rf "$work"' EXIT
    root=$work/root
    umask 022

    echo "making steinwatch-base from this machine's package sources" >&2
    lay_out_root
    scratch_apt update || fail "'apt-get update' failed; check this machine's package sources"
    unpack "${BASE_PACKAGES[@]}"
    [[ $(python_version | cut -d. -f2) -ge 11 ]] ||
        fail "apt offers Python $(python_version), and 3.11 is needed; run this on Debian 12 or newer"
    import_image steinwatch-base

    echo "making steinwatch-tools and its wheelhouse" >&2
    unpack "${TOOL_PACKAGES[@]}"
    fill_wheelhouse
    import_image steinwatch-tools
fi
point_compose_here
