#!/usr/bin/env bash
# debian-packages.sh PACKAGE[:COMMAND]...: installs each package whose command is missing.
set -euo pipefail

missing=()
for wanted in "$@"; do
    command -v "${wanted#*:}" >/dev/null || missing+=("${wanted%:*}")
done
[ ${#missing[@]} -eq 0 ] && exit 0

if ! command -v apt-get >/dev/null; then
    echo "please install: ${missing[*]}" >&2
    exit 1
fi
as_root=()
[ "$(id -u)" -eq 0 ] || as_root=(sudo)
echo "installing ${missing[*]}"
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
