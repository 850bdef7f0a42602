#!/usr/bin/env bash
# Make .venv and install the project there at the tested versions, unless that is already done.
# Usage: scripts/setup.sh [EXTRAS], such as scripts/setup.sh test,kenlm
set -euo pipefail
cd "$(dirname "$0")/.."

extras="${1:-}"
stamp=".venv/installed-${extras:-base}"
wanted="$( (pwd; cat pyproject.toml scripts/constraints.txt) | cksum)"
[ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ] && exit 0

echo "Installing into .venv${extras:+ with the extras $extras}; the first time takes a few minutes." >&2
[ -x .venv/bin/python ] || "${PYTHON:-python3}" -m venv .venv
.venv/bin/python -m pip install --quiet --constraint scripts/constraints.txt --editable ".${extras:+[$extras]}" >&2
echo "$wanted" > "$stamp"
