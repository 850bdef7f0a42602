#!/usr/bin/env bash
# Set up .venv and run the tests. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
if command -v c++ > /dev/null; then
    scripts/setup.sh test,kenlm
else
    echo "kenlm needs a C++ compiler, so the tests that compare with it are skipped." >&2
    scripts/setup.sh test
fi
OMP_NUM_THREADS=1 exec .venv/bin/python -m pytest --quiet --numprocesses 2 --dist loadfile "$@"
