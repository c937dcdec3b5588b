"""Detecting missing-value codes: numbers such as -200 or 9999 that stand for "not measured"."""

import re
import warnings
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from pdd_nn.errors import PddWarning

# Tuned: a code fills at least this many rows, and this share of them.
_MIN_ROWS, _MIN_SHARE = 5, 0.005
# Tuned: with fewer different values than this, a column's levels may well be far apart, as 1, 10 and 100 are.
_MANY_VALUES = 10
# Tuned: a value is far from the others at this many times their range.
_FAR = 3
# Tuned: among real values, a code fills this share of the rows, and this many times as many as any of them.
_SPIKE_SHARE, _SPIKE_FACTOR = 0.05, 10
# Limit: the codes at one end of a column, as a survey has 997, 998 and 999.
_MAX_CODES = 3
# Limit: the columns that a warning names.
_MAX_NAMED = 5
# Nines, a survey's 98 and 888, well logs' -999.25, and the ends of the 16-bit and 32-bit integers.
_CONVENTIONAL = re.compile(
    r"-?(9+[6-9]|9{2,}0|7{2,}|8{2,})(\.9+)?|-9(\.9+)?|-999\.25|-?3276[78]|65535|-?214748364[78]"
)


def missing_value_codes(values: NDArray) -> dict[float, int]:
    """Find the numbers that seem to stand for a missing value, and count the rows of each.

    A code is repeated, and stands apart from the other values. Zero is never taken for one.

    >>> missing_value_codes(np.r_[np.linspace(0.1, 12, 80), [-200] * 20])
    {-200.0: 20}
    >>> missing_value_codes(np.r_[np.linspace(200, 5000, 20), [0] * 80])
    {}
    """
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    repeated = (counts >= max(_MIN_ROWS, _MIN_SHARE * counts.sum())) & (levels != 0)
    if not repeated.any():
        return {}
    is_code = np.zeros(len(levels), dtype=bool)
    # Twice, since the codes at one end hide how far those at the other are from the real values.
    for direction in (1, -1, 1):
        rest = np.flatnonzero(~is_code)[::direction]
        for size in range(1, min(_MAX_CODES, len(rest) - 2) + 1):
            end, others = rest[:size], rest[size:]
            if repeated[end[0]] and _stand_apart(levels[end], counts[end], levels[others], counts[others]):
                is_code[end] = True
                break
    is_code |= repeated & _is_spike_of_nines(levels, counts)
    return dict(zip(levels[is_code].astype(float).tolist(), counts[is_code].tolist(), strict=True))


def _stand_apart(codes: NDArray, sizes: NDArray, others: NDArray, counts: NDArray) -> bool:
    """Whether the values at one end of a column are codes. All are in order from that end."""
    gap, span = abs(others[0] - codes[-1]), abs(others[-1] - others[0])
    varied, spike = len(others) >= _MANY_VALUES, sizes.max() > 2 * counts[0]
    if all(_CONVENTIONAL.fullmatch(_written(code)) for code in codes):
        widest_step = abs(np.diff(others[:_MANY_VALUES])).max()
        if gap > (span if varied or codes[0] < 0 else _FAR * span):
            return True
        if varied and spike and gap > 2 * widest_step:
            return True
    if not varied or (codes != codes.round()).any() or not codes.all():
        return False
    if codes.max() < 0 <= others.min():
        # Whole numbers that merely begin at -1 or -2 have neither a gap nor a spike there.
        return bool(sizes.min() >= _MIN_ROWS and (spike or gap > 2 * abs(others[1] - others[0])))
    return bool(len(codes) == 1 and gap > (span if codes[0] < 0 else _FAR * span))


def _is_spike_of_nines(levels: NDArray, counts: NDArray) -> NDArray[np.bool_]:
    """Marks a code such as 9999 that lies among the real values, as it does among incomes."""
    nines = np.isin(abs(levels), 10.0 ** np.arange(3, 10) - 1)
    others = counts[~nines & (levels != 0)]
    if len(others) < _MANY_VALUES:
        return np.zeros_like(nines)
    return nines & (counts >= max(_SPIKE_SHARE * counts.sum(), _SPIKE_FACTOR * others.max()))


def _written(code: float) -> str:
    return f"{code:.10g}"


def warn_of_missing_codes(columns: Mapping[str, NDArray], kept: set[str]) -> None:
    """One warning for each code. The numbers of the `kept` columns are not questioned."""
    found: dict[float, dict[str, int]] = defaultdict(dict)
    for name, values in columns.items():
        for code, count in ({} if name in kept else missing_value_codes(values)).items():
            found[code][name] = count
    for code, counts in found.items():
        named = [f"{name!r} ({count:,} rows)" for name, count in counts.items()][:_MAX_NAMED]
        more = f" and {len(counts) - len(named):,} more" if len(counts) > len(named) else ""
        text, first = _written(code), next(iter(counts))
        real_elsewhere = any(code in values for name, values in columns.items() if name not in counts)
        option = repr(f"{first}={text}") if real_elsewhere else text
        warnings.warn(
            f"{text} looks like a code for a missing value in {', '.join(named)}{more}, but is read as a "
            f"number. If it is a code, say --missing {option}. If it is real, --keep {first!r} says so.",
            PddWarning,
            stacklevel=3,
        )
