#!/usr/bin/env bash
# Packs the release build, with its installer and manual, into an archive under target/dist.
set -euo pipefail
cd "$(dirname "$0")/.."

version=$(sed -n 's/^version = "\(.*\)"$/\1/p' Cargo.toml)
name=redoubt-$version-$(uname -s | tr '[:upper:]' '[:lower:]')-$(uname -m)
folder=target/dist/$name

rm -rf "$folder"
mkdir -p "$folder"/{bin,scripts}
cp target/release/redoubt-{server,check-aof,check-rdb} "$folder/bin"
cp scripts/{install.sh,redoubt.service} "$folder/scripts"
cp -R LICENSE README.md redoubt.conf docs "$folder"
tar -C target/dist -czf "$folder.tar.gz" "$name"
rm -r "$folder"
echo "$folder.tar.gz"
