#!/usr/bin/env bash
# Set up .venv, then train, tune, translate and score on the bundled toy corpus.
set -euo pipefail
root="$(dirname "$0")/.."
"$root/scripts/setup.sh"
exec "$root/.venv/bin/tts-torch" demo "$@"
