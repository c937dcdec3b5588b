"""CPU seconds of one default fit on one thread, on some of the trainer's benchmark sets.

python experiments/speed/fit_time.py [SET ...]
"""

import sys
import time
import warnings
from pathlib import Path

from pdd_nn import SparseNetClassifier, SparseNetRegressor

sys.path.insert(0, str(Path(__file__).parents[1] / "trainer"))
from sets import is_regression, split

warnings.simplefilter("ignore")
for name in sys.argv[1:] or ["iris", "breast-cancer", "sonar", "ccpp", "letter"]:
    X, _, y, _ = split(name, seed=0)
    estimator = SparseNetRegressor if is_regression(name) else SparseNetClassifier
    started = time.process_time()
    estimator(random_state=0).fit(X, y)
    print(f"{name}: {len(y):,} rows, {time.process_time() - started:.1f} s", flush=True)
