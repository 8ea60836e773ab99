#!/usr/bin/env bash
# Runs the tests on Colab's versions and on the newest JAX, each in a throw-away environment.
#
#     scripts/versions.sh [colab|newest] [arguments for pytest]
#
# Both need Python 3.13. Set PYTHON if it is not on the path as python3.13.
set -euo pipefail
cd "$(dirname "$0")/.."

colab=(jax==0.7.2 jaxlib==0.7.2 numpy==2.1.3 scipy==1.16.3 optax==0.2.8 cvxpy==1.6.7)
choices=(colab newest)
if [[ ${1-} == colab || ${1-} == newest ]]; then
    choices=("$1")
    shift
fi

folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
for choice in "${choices[@]}"; do
    packages=(jax)
    if [[ $choice == colab ]]; then packages=("${colab[@]}"); fi
    "${PYTHON:-python3.13}" -m venv "$folder/$choice"
    python=$folder/$choice/bin/python
    "$python" -m pip install --quiet "${packages[@]}" -e '.[test]'
    "$python" -c "import jax; print('$choice: jax', jax.__version__)"
    "$python" -m pytest -n auto "$@"
done
