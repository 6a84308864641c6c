#!/usr/bin/env bash
# Builds the image without a Docker engine or a registry, and drives it with the simulator.
# Given a commit, it also upgrades a volume that this release has left, and rolls back.
# Needs root on Debian, with the packages buildah and debootstrap.
set -euo pipefail
cd "$(dirname "$0")/.."
export BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs BUILDAH_FORMAT=docker

work=$(mktemp -d)
release=${1:-}
store=(buildah --storage-driver "$STORAGE_DRIVER" --root "$work/images" --runroot "$work/run")
server=
stop() {
    [[ -z $server ]] || { kill "$(cat "$work/data/pid")" && wait "$server"; }
    server=
}
trap 'stop || true; rm -rf --one-file-system "$work"' EXIT

echo "Making a base image"
# shellcheck disable=SC2016  # The format is apt's own.
mirror=${MIRROR:-$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sed -n 1p)}
debootstrap --variant=minbase --include=python3,python3-venv bookworm "$work/base" "$mirror" >/dev/null
rm -f "$work"/base/var/cache/apt/archives/*.deb
base=$("${store[@]}" from scratch)
"${store[@]}" add --quiet "$base" "$work/base" /
"${store[@]}" config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$base"
"${store[@]}" commit --quiet --rm "$base" localhost/base >/dev/null

# pip inside the build trusts the host's certificates, and they do not stay in the image.
printf '[global]\ncert = /etc/ssl/certs/ca-certificates.crt\n' >"$work/pip.conf"
build() { # Makes an image and a container of this name, from this folder.
    echo "Building $1"
    "${store[@]}" build --quiet --build-arg BASE_IMAGE=localhost/base --tag "localhost/$1" \
        --volume /etc/ssl/certs:/etc/ssl/certs:ro --volume "$work/pip.conf:/etc/pip.conf:ro" "$2" >/dev/null
    "${store[@]}" from --name "$1" "localhost/$1" >/dev/null
    "${store[@]}" config --volume /data- "$1" # Else buildah's own volume may hide ours.
}
build fairrmab .
root=$("${store[@]}" mount fairrmab)

install -d -o 10001 -g 10001 "$work/data"
FAIRRMAB_API_KEY=$(.venv/bin/python -c 'import secrets; print(secrets.token_hex())')
port=$(.venv/bin/python -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
export FAIRRMAB_API_KEY
# buildah has no read-only root, so every folder that the user could write to, but for the volume, is mounted read-only.
mkdir "$work/empty"
inside() {
    "${store[@]}" run --volume "$work/data:/data" --volume "$work/empty:/tmp:ro" --volume "$work/empty:/var/tmp:ro" \
        --env "FAIRRMAB_API_KEY=$FAIRRMAB_API_KEY" --env FAIRRMAB_HOST=127.0.0.1 --env "FAIRRMAB_PORT=$port" "$1" -- "${@:2}"
}
health() { "${store[@]}" inspect --type image --format "{{$1}}" localhost/fairrmab; }
probe=$(health 'index .Docker.Config.Healthcheck.Test 3')
start_period=$(health .Docker.Config.Healthcheck.StartPeriod.Seconds)

start() {
    # shellcheck disable=SC2016  # It is for the shell inside.
    inside "$1" sh -c 'echo $$ >/data/pid; test "$(id -u)" != 0 && exec fairrmab serve' 2>"$work/log" </dev/null &
    server=$!
    local began=$SECONDS
    until FAIRRMAB_PORT=$port .venv/bin/python -c "$probe" 2>/dev/null; do
        kill -0 "$server" || { cat "$work/log" && exit 1; }
        ((SECONDS - began <= start_period)) || { echo "It was not healthy within $start_period s." && exit 1; }
        sleep 0.5
    done
    echo "$1 is healthy after $((SECONDS - began)) s"
    ! grep -q Compiling "$work/log" || { echo "It compiled at its start." && exit 1; }
}

expect_steps() {
    .venv/bin/python -c "
from fairrmab.client import Client
steps = sorted(found['steps'] for found in Client('http://127.0.0.1:$port').deployments())
assert steps == $1, steps"
}

follow() { # a procedure of the manual
    inside fairrmab sh -c "$(sed -n "/^# $1\$/,/^\$/p" docs/operations.md)"
}

start fairrmab
inside fairrmab python3 -c "$probe"
touch "$work/started"
.venv/bin/fairrmab-sim run cohort --url "http://127.0.0.1:$port"
stop
start fairrmab
[[ -z $(find "$work/data/compiled" -type f -newer "$work/started") ]] || { echo "It compiled again." && exit 1; }
inside fairrmab fairrmab-sim run rte --episodes 5 --url "http://127.0.0.1:$port"
expect_steps "[52, 800]"
stop
[[ -z $(find "$root" -xdev -type f -newer "$work/started") ]] || { echo "It wrote outside its volume." && exit 1; }

if [[ -n $release ]]; then
    mkdir "$work/release"
    git archive "$release" | tar -x -C "$work/release"
    build release "$work/release"
    find "$work/data" -mindepth 1 -delete
    start release
    inside release fairrmab-sim run cohort --url "http://127.0.0.1:$port"
    stop
    follow "Back up SQLite"
    start fairrmab
    inside fairrmab fairrmab-sim run rte --episodes 5 --url "http://127.0.0.1:$port"
    expect_steps "[52, 800]"
    stop
    follow "Restore SQLite"
    start release
    expect_steps "[52]"
    stop
fi
echo "The image works."
