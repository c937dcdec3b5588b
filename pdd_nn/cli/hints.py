"""Commands that are printed for the user to paste, in the way of this platform's shell."""

import re
import shlex
import sys
from pathlib import Path

_PLAIN_ON_WINDOWS = re.compile(r"[\w.:\\/-]+")


def shell_line(*words: object) -> str:
    """One command, each word quoted if it needs to be."""
    if sys.platform != "win32":
        return shlex.join(map(str, words))
    # Double quotes are the ones that both cmd and PowerShell read.
    return " ".join(
        word if _PLAIN_ON_WINDOWS.fullmatch(word) else '"' + word.replace('"', '""') + '"'
        for word in map(str, words)
    )


def open_line(path: Path) -> str:
    """The command that opens a file in its usual program."""
    if sys.platform == "win32":  # cmd's start would take a quoted path for a window's title
        return shell_line("start" if _PLAIN_ON_WINDOWS.fullmatch(str(path)) else "explorer", path)
    return shell_line("open" if sys.platform == "darwin" else "xdg-open", path)
