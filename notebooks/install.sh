#!/usr/bin/env bash
# A Databricks init script. It installs spstay and what it needs, and leaves the runtime's pyspark, pandas, numpy and
# pyarrow as they are.
set -euo pipefail
checkout=${1:-/Workspace/Shared/spstay}
python=${2:-/databricks/python/bin/python}

kept=$(mktemp)
"$python" -m pip list --format freeze | grep -iE '^(pandas|numpy|pyarrow)==' >"$kept"
"$python" -m pip install --quiet --constraint "$kept" --requirement "$checkout/notebooks/requirements.txt"
"$python" -m pip install --quiet --no-deps "$checkout"
