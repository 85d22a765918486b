#!/bin/sh
# Uses an installed disco as a newcomer would, in an empty folder and with no compiler to be found.
# The `python` on the PATH must be the one that has disco and pytest.
set -eu
work=$(mktemp -d)
remove=$(command -v rm)
trap '"$remove" -rf "$work"' EXIT
cd "$work"
PATH=$(dirname "$(command -v python)")

disco new factory
disco materialize factory/experiment.yaml --replications 2
pytest --quiet factory
disco new surgery --example clinic
disco run surgery/experiment.yaml --replications 2 --workers 2
python -c '
from disco_core import simulate

results = simulate("queueing", "surgery/scenario", duration=480, replications=2)
assert results.status == "FINISHED"
print(results.summary())

with open("stock.py", "w") as file:
    file.write("def day(rng, level=0):\n    return {\"cost\": abs(level - 7) + rng.random()}\n")
with open("stock.yaml", "w") as file:
    file.write("model: stock.py:day\noptimize: {minimize: cost, vary: {level: {min: 0, max: 9}}, budget: 200}\n")
'
disco optimize stock.yaml --json | python -c 'import json, sys; assert json.load(sys.stdin)["best"] == {"level": 7}'
