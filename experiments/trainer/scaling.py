"""Time and peak memory of one default fit, by rows, on 100 columns. Each size runs in a fresh process.

python experiments/trainer/scaling.py
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from sklearn.datasets import make_classification

from pdd_nn import SparseNetClassifier
from pdd_nn.files import write_atomically

TEST_ROWS = 10_000


def measure(rows):
    X, y = make_classification(rows + TEST_ROWS, 100, n_informative=10, random_state=0)
    started = time.process_time()
    fitted = SparseNetClassifier(random_state=0).fit(X[:rows], y[:rows])
    seconds = time.process_time() - started
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # Linux counts in kB
    error = 1 - fitted.score(X[rows:], y[rows:])
    return f"| {rows:,} | {seconds:.1f} | {megabytes:.0f} | {fitted.network_.n_weights} | {error:.3f} |\n"


if __name__ == "__main__":
    table = "| rows | CPU seconds | peak MB | weights | test error |\n" + "| --- " * 5 + "|\n"
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        table += "".join(pool.map(measure, (10_000, 100_000)))
    write_atomically(Path(__file__).with_suffix(".md"), table)
    print(table)
