#!/usr/bin/env bash
# The runs behind docs/paper.md. They resume if stopped. Then summarise.py refreshes the files in this folder.
set -euo pipefail
here=$(dirname "$0")

pdd-nn reproduce table-x
for table in iii iv v vi vii; do pdd-nn reproduce "table-$table" --n-var 1000 --runs 3; done
for table in viii ix; do pdd-nn reproduce "table-$table" --runs 2; done
for pair in iii:pdd-nsga2 iv:pdd-nsga3 v:pdd-smpso,pdd-lmocso vi:pdd-lmocso vii:pdd-lmocso; do
  pdd-nn reproduce "table-${pair%:*}" --n-var 5000 --n-obj 2 --runs 1 --optimizers "${pair#*:}"
done
for study in mirrored intended; do pdd-nn compare "$here/$study.toml"; done
python "$here/summarise.py" runs
