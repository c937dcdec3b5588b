"""Where data come from: a named set, the UCI repository or a file.

loading.py  `load_dataset`, `load_test_set` and `load_table`, which accept any source
named.py    scikit-learn's sets and those of the paper's Table X
uci.py      the UCI repository's API, with a cache
remote.py   downloads, retries and the cache folder
"""

from pdd_nn.data.sources.loading import load_dataset, load_table, load_test_set

__all__ = ["load_dataset", "load_table", "load_test_set"]
