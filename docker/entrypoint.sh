#!/bin/sh
# Runs a command as whoever owns the working folder, so that the files it leaves there are theirs.
set -eu
if [ "$(id -u)" = 0 ] && [ "$(stat -c %u .)" != 0 ]; then
    exec setpriv --reuid "$(stat -c %u .)" --regid "$(stat -c %g .)" --clear-groups sh "$0" "$@"
fi
HOME=${CACHE_VOLUME:-/cache}/$(id -u)
mkdir -p "$HOME"
export HOME
exec "$@"
