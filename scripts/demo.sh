#!/usr/bin/env bash
# Set up .venv, then train, tune, translate and score on the bundled toy corpus.
set -euo pipefail
root="$(dirname "$0")/.."
case " $* " in
    *" --serve "*) "$root/scripts/setup.sh" serve ;;
    *) "$root/scripts/setup.sh" ;;
esac
exec "$root/.venv/bin/tts-torch" demo "$@"
