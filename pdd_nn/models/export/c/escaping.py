"""Users' text as C: in strings, comments and identifiers it stays text."""

import re
import unicodedata

from pdd_nn.errors import InputError

_LONGEST_TEXT = 1000  # limit, in characters, so that a string stays within C99's 4,095 bytes
_LONGEST_WORD = 32  # limit: the characters of a user's text in a macro's name
# What would end a string, open or close a comment, or begin a trigraph.
_ACTIVE = re.compile(r'["\\]|(?<=\?)\?|(?<=\*)/|/(?=\*)|[^ -~]')


def string(text: str) -> str:
    """An ASCII literal of the text in UTF-8."""
    return '"' + _ACTIVE.sub(lambda found: _escaped(found[0]), text[:_LONGEST_TEXT]) + '"'


def comment(text: str) -> str:
    """The text in quotes, for a comment, where letters of any script can stay legible."""

    def shown(found: re.Match[str]) -> str:
        return found[0] if found[0].isalnum() else _escaped(found[0])

    return '"' + _ACTIVE.sub(shown, text[:_LONGEST_TEXT]) + '"'


def _escaped(character: str) -> str:
    if character in '"\\?':
        return f"\\{character}"
    return "".join(f"\\{byte:03o}" for byte in character.encode(errors="replace"))


class Macros:
    """Names for one header's constants, no two alike."""

    def __init__(self, prefix: str) -> None:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", prefix):
            raise InputError(
                f"the name {prefix!r} cannot begin C identifiers. Start with a letter, and use only "
                "letters, digits and single underscores between them."
            )
        self._prefix = prefix.upper()
        self._taken: set[str] = set()

    def fresh(self, *words: str) -> str:
        name = wanted = "_".join([self._prefix, *words])
        copy = 1
        while name in self._taken:
            copy += 1
            name = f"{wanted}_{copy}"
        self._taken.add(name)
        return name


def word(text: str, otherwise: object) -> str:
    """The text as part of an identifier. A sign is spelled, since `<=50K` and `>50K` differ in no more."""
    plain = unicodedata.normalize("NFKD", text).upper().encode("ascii", "ignore").decode()
    for sign, name in {"<=": "LE", ">=": "GE", "<": "LT", ">": "GT", r"\+": "PLUS", "^-|-$": "MINUS"}.items():
        plain = re.sub(sign, f" {name} ", plain)
    return "_".join(re.findall("[A-Z0-9]+", plain))[:_LONGEST_WORD].rstrip("_") or str(otherwise)
