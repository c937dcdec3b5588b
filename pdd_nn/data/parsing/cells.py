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
# Only a currency may stand before a number, since other letters there make a code: "A12" or "Room 5".
CURRENCY_SIGNS = (
    "$\u20ac\xa3\xa5\xa2\u0e3f\uffe5\u20a1\u20a6\u20a9\u20aa\u20ab\u20b1\u20b4\u20b8\u20b9\u20ba\u20bd\u20bf"
)
CURRENCY_NAMES = (
    "USD EUR GBP JPY CNY RMB INR CHF CAD AUD NZD HKD SGD SEK NOK DKK PLN CZK HUF RON RUB UAH TRY BRL MXN ARS "
    "CLP COP ZAR NGN KES EGP AED SAR ILS KRW TWD THB IDR MYR PHP VND PKR BDT LKR Rs Rp RM kr Kr Fr Ksh KSh Tk"
)
DIGITS = "0123456789"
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


def is_currency(text: str) -> bool:
    """As "USD" and "R$" are."""
    return text in CURRENCY_NAMES.split() or (0 < len(text) <= 3 and text[-1] in CURRENCY_SIGNS)


def is_unit(text: str, attached: bool) -> bool:
    """Whether these signs after a number can be its unit. With no space, 12B is a seat and 2nd a rank."""
    if attached and text.isascii() and (len(text) == 1 or text.lower() in ("st", "nd", "rd", "th")):
        return text in tuple("$gmshlkxLVWKM")
    letters = text.replace("m2", "m").replace("m3", "m").replace("ft2", "ft").replace("s2", "s")
    signs = " ./^\xb0\xb2\xb3\xb7\u2103\u2109" + CURRENCY_SIGNS
    return len(text.split()) <= 2 and all(sign.isalpha() or sign in signs for sign in letters)


def split_unit(text: str) -> tuple[str, str]:
    """The number and the unit of "5 kg" or "-R$ 5". Any other text comes back whole, with the unit ""."""
    cell = unquoted(text)
    start = end = next((place for place, sign in enumerate(cell) if sign in DIGITS), len(cell))
    while end < len(cell) and (
        cell[end] in DIGITS + ".,'\u2019-+" + SPACES
        or (cell[end] in "eE" and cell[end - 1] in DIGITS and cell[end + 1 : end + 2] in tuple(DIGITS + "+-"))
    ):
        end += 1
    before, after = cell[:start].strip("()+-\u2212'.," + SPACES), cell[end:].strip("()-" + SPACES)
    if start < len(cell) and not after and is_currency(before):
        left, _, right = cell.partition(before)
        right = right.removeprefix(".") if before.isalpha() else right  # Rs. 5, but $.50
    elif after and not before and is_unit(after, cell[end - 1] not in SPACES):
        left, right = cell[:end], cell[end:].partition(after)[2]
        if left.rstrip(SPACES)[-1] not in DIGITS:  # "1. Low" and "1 - Low" are numbered names
            return text, ""
    else:
        return text, ""
    number = left.rstrip(SPACES) + right.lstrip(SPACES)
    if formatted_number(number, ".") is None and formatted_number(number, ",") is None:
        return text, ""
    return number, before or after


def unit_key(unit: str) -> str:
    """Equal for "kg", "Kg" and "kgs.". Case tells milli from mega, and bits from bytes."""
    unit = unit.replace(".", "").replace(" ", "")
    if unit in ("m", "M") or unit[:2] in ("mW", "MW", "mV", "MV", "mJ", "MJ", "mP", "Mb", "Gb", "Kb", "kb"):
        return unit
    return unit.lower().removesuffix("s") if len(unit) > 2 else unit.lower()


def as_number(text: str, mark: str) -> float | None:
    """The value of a cell in a column of numbers: NaN if it is missing, and None for a word."""
    if unquoted(text) in MISSING_TOKENS or text in NUMERIC_MISSING_TOKENS:
        return float("nan")
    return BOOLEANS.get(text.lower(), formatted_number(text, mark))
