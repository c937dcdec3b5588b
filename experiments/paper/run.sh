#!/usr/bin/env bash
# The runs behind docs/results/paper.md. They resume if stopped. Then summarise.py refreshes the files in this folder.
set -euo pipefail
here=$(dirname "$0")

pdd-nn reproduce table-x
for table in iii iv v vi vii; do pdd-nn reproduce "table-$table" --n-var 1000 --runs 3; done
for table in viii ix; do pdd-nn reproduce "table-$table" --runs 2; done
for table in iii iv v vi vii; do pdd-nn reproduce "table-$table" --n-var 2000,5000 --runs 1; done
for study in mirrored intended; do pdd-nn compare "$here/$study.toml"; done
python "$here/summarise.py" runs
