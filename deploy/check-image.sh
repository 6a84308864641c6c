#!/usr/bin/env bash
# Builds the image without a Docker engine or a registry, and drives it with the simulator.
# Needs root on Debian, with the packages buildah and debootstrap.
set -euo pipefail
cd "$(dirname "$0")/.."
export BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs BUILDAH_FORMAT=docker

work=$(mktemp -d)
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

echo "Building"
# pip inside the build trusts the host's certificates, and they do not stay in the image.
printf '[global]\ncert = /etc/ssl/certs/ca-certificates.crt\n' >"$work/pip.conf"
"${store[@]}" build --quiet --build-arg BASE_IMAGE=localhost/base --tag localhost/fairrmab \
    --volume /etc/ssl/certs:/etc/ssl/certs:ro --volume "$work/pip.conf:/etc/pip.conf:ro" . >/dev/null
container=$("${store[@]}" from localhost/fairrmab)
"${store[@]}" config --volume /data- "$container" # Else buildah's own volume may hide ours.
root=$("${store[@]}" mount "$container")

install -d -o 10001 -g 10001 "$work/data"
FAIRRMAB_API_KEY=$(.venv/bin/python -c 'import secrets; print(secrets.token_hex())')
port=$(.venv/bin/python -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
export FAIRRMAB_API_KEY
# buildah has no read-only root, so every folder that the user could write to, but for the volume, is mounted read-only.
mkdir "$work/empty"
inside=("${store[@]}" run --volume "$work/data:/data" --volume "$work/empty:/tmp:ro" --volume "$work/empty:/var/tmp:ro"
    --env "FAIRRMAB_API_KEY=$FAIRRMAB_API_KEY" --env FAIRRMAB_HOST=127.0.0.1 --env "FAIRRMAB_PORT=$port" "$container" --)
probe=$("${store[@]}" inspect --type image --format '{{index .Docker.Config.Healthcheck.Test 3}}' localhost/fairrmab)

start() {
    "${inside[@]}" sh -c 'echo $$ >/data/pid; test "$(id -u)" != 0 && exec fairrmab serve' 2>"$work/log" </dev/null &
    server=$!
    local began=$SECONDS
    until FAIRRMAB_PORT=$port .venv/bin/python -c "$probe" 2>/dev/null; do
        if ! kill -0 "$server" || ((SECONDS - began > 300)); then cat "$work/log" && exit 1; fi
        sleep 0.5
    done
    echo "Ready after $((SECONDS - began)) s"
}

start
"${inside[@]}" python3 -c "$probe"
! grep -q Compiling "$work/log" || { echo "It compiled at its first start." && exit 1; }
touch "$work/started"
.venv/bin/fairrmab-sim run cohort --url "http://127.0.0.1:$port"
stop
start
[[ -z $(find "$work/data/compiled" -type f -newer "$work/started") ]] || { echo "It compiled again." && exit 1; }
"${inside[@]}" fairrmab-sim run rte --episodes 5 --url "http://127.0.0.1:$port"
.venv/bin/python -c "
from fairrmab.client import Client
assert sorted(found['steps'] for found in Client('http://127.0.0.1:$port').deployments()) == [52, 800]"
stop
[[ -z $(find "$root" -xdev -type f -newer "$work/started") ]] || { echo "It wrote outside its volume." && exit 1; }
echo "The image works."
