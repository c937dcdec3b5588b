"""Parsing one cell as a missing value, a number or a category.

Files, frames and the Python export all go by these functions. The export copies their source, so they
import nothing, and each stands below those that it uses.
"""

# All but "?" and "\N" are missing values to `pandas.read_csv` too.
MISSING_TOKENS = (
    *("", "?", "NA", "N/A", "n/a", "#N/A", "#NA", "#N/A N/A", "<NA>", "NULL", "null", "\\N"),
    *("NaN", "nan", "-NaN", "-nan", "1.#IND", "-1.#IND", "1.#QNAN", "-1.#QNAN"),
)
# Missing only among numbers. Among words these can be categories of their own, such as the class "-".
NUMERIC_MISSING_TOKENS = (
    "-",
    "--",
    "\u2013",
    "\u2014",
    ".",
    "na",
    "n.a.",
    "NAN",
    "Null",
    "None",
    "none",
    "missing",
)
SPACES = " \t\r\n\xa0\u2009\u202f\u3000\u200b\ufeff"
CURRENCIES = ("$", "\u20ac", "\xa3", "\xa5")
BOOLEANS = {"true": 1, "false": 0}


def as_text(cell: object) -> str:
    """3, 3.0 and " 3" are all "3"."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else str(cell).strip(SPACES)


def unquoted(text: str) -> str:
    return text[1:-1].strip(SPACES) if len(text) > 1 and text[0] == text[-1] == "'" else text


def folded(name: str) -> str:
    """A name without differences of case, spacing, underscores and quotes."""
    return " ".join(unquoted(name.strip(SPACES)).replace("_", " ").split()).casefold()


def spelling(text: str) -> str:
    """A category as it is shown, or "" if missing. A program that keeps NaN among codes writes 3 as 3.0."""
    text = unquoted(text)
    if text.endswith(".0") and text[:-2].removeprefix("-").isdecimal():
        return text[:-2]
    return "" if text in MISSING_TOKENS else text


def plain_number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if number == number and text.isascii() and "_" not in text else None


def category_key(text: str) -> str:
    """Equal for the spellings that one category takes on its way through other programs."""
    text = spelling(text)
    if text == "None":  # pandas reads it as missing
        return ""
    if text.isdecimal():
        return text.lstrip("0") or "0"
    if (number := plain_number(text)) is not None:
        return as_text(number)
    if len(text) == 1:  # letters of either case are often different codes
        return text
    return str(BOOLEANS.get(text.lower(), folded(text).rstrip(".") or text))


def is_category(text: str, category: str, other_spellings: tuple[str, ...]) -> bool:
    """`other_spellings` are separate categories with the same key. If there are any, spelling decides."""
    if other_spellings:
        return text not in other_spellings and category in (text, spelling(text))
    return category_key(text) == category_key(category)


def formatted_number(text: str, mark: str) -> float | None:
    """1,234.5, $3, 12% or an accountant's (3), with `mark` as the decimal mark. None if it is no number."""
    text = unquoted(text).removeprefix("'").replace("\u2212", "-")
    if text[:1] + text[-1:] == "()":
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    unit = 100 if text.endswith("%") else 1
    if text.endswith(("%", *CURRENCIES)):
        text = text[:-1].rstrip(SPACES)
    sign = text[0] if text.startswith(("+", "-")) else ""
    text = text[len(sign) :]
    if text.startswith(CURRENCIES):
        text = text[1:].lstrip(SPACES)
    if text.startswith("-"):
        sign, text = sign + "-", text[1:]
    whole, point, fraction = text.partition(mark)
    for separator in ".,'\u2019":
        whole = whole.replace(separator, "_")
    first, *groups = "_".join(whole.split()).split("_")
    if groups:
        sizes = [len(group) for group in groups]
        in_threes, in_lakhs = set(sizes) == {3}, set(sizes[:-1]) == {2} and sizes[-1] == 3 and mark == "."
        if not (first.isdecimal() and first[0] != "0" and len(first) <= 3 and (in_threes or in_lakhs)):
            return None
    number = plain_number(sign + first + "".join(groups) + ("." + fraction if point else ""))
    return None if number is None or "_" in text else number / unit


def as_number(text: str, mark: str) -> float | None:
    """The value of a cell in a column of numbers: NaN if it is missing, and None for a word."""
    if unquoted(text) in MISSING_TOKENS or text in NUMERIC_MISSING_TOKENS:
        return float("nan")
    return BOOLEANS.get(text.lower(), formatted_number(text, mark))
