#!/bin/sh
# Installs the wheel with the lowest or the newest versions that pyproject.toml allows, and runs the tests that lean
# most on other libraries. Usage: scripts/versions.sh lowest|newest [arguments for pytest, in place of those tests]
set -eu
cd "$(dirname "$0")/.."
case "${1:-}" in
    lowest) resolution=lowest-direct ;;
    newest) resolution=highest ;;
    *) echo "give lowest or newest" >&2 && exit 2 ;;
esac
place=outputs/versions/$1
shift
[ $# -gt 0 ] || set -- tests/config/test_hydra.py tests/commands/test_every_cost.py tests/studies/test_tuning.py tests/output/test_tracking.py \
    tests/solvers/test_milp_scale.py tests/search/test_size.py tests/commands/test_command.py tests/formats/test_tables.py tests/released/test_stored.py \
    tests/commands/test_next_steps.py
./uvw venv -q --allow-existing "$place"
./uvw pip install -q --python "$place" --compile-bytecode pytest pytest-xdist hypothesis playwright
./uvw pip install -q --python "$place" --compile-bytecode --upgrade --reinstall-package expt --resolution $resolution -r pyproject.toml .
./uvw pip list -q --python "$place" --format freeze | grep -E '^(hydra-core|jax|mlflow|numba|numpy|optuna|pandas|scipy)=' | xargs
"$place/bin/python" -m pytest -m "" "$@"
