"""The errors and warnings that a user can act on."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral


class InputError(ValueError):
    """A mistake in what the user gave. The command line prints its message and exits with 2.

    It is a `ValueError`.

    Examples:
        >>> from pdd_nn import InputError, get_problem
        >>> try:
        ...     get_problem("lsmop-1")
        ... except InputError as error:
        ...     print(error)
        unknown problem 'lsmop-1'. Did you mean 'lsmop1'?
    """


class PddWarning(UserWarning):
    """Something the user should know, which does not stop the work.

    It is a `UserWarning`, and the base of all of this package's warnings.

    Examples:
        >>> import warnings
        >>> from pdd_nn.errors import PddWarning
        >>> warnings.simplefilter("error", PddWarning)  # stop at the first one
    """


class MissingCodeWarning(PddWarning):
    """An estimator learns a number such as -200 that seems to stand for a missing value.

    Replace the number with NaN. If it is a true value, turn the warning off.

    Examples:
        >>> import warnings
        >>> from pdd_nn.errors import MissingCodeWarning
        >>> warnings.simplefilter("ignore", MissingCodeWarning)
    """


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    options = {option.lower(): option for option in known}
    nearest = get_close_matches(str(name).lower(), options, n=1)
    if nearest:
        return InputError(f"unknown {kind} {name!r}. Did you mean {options[nearest[0]]!r}?")
    if not options:
        return InputError(f"unknown {kind} {name!r}. There are none.")
    shown = ", ".join(list(options.values())[:40]) + (", ..." if len(options) > 40 else "")
    return InputError(f"unknown {kind} {name!r}. Choose from: {shown}.")


def whole_number(name: str, value: object, least: int) -> int:
    """`value` as an int, refusing anything else and anything below `least`."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)
