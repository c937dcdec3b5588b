"""One document of tables and notes, for the terminal, Markdown and LaTeX. Any text in it stays text."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

_LATEX_WIDTH, _LATEX_LINES = 155, 27  # what a landscape page holds, in characters and in rows


@dataclass(frozen=True)
class Entry:
    text: str = ""
    style: str = ""
    """"best", "miss", "quiet" or none."""


Line = list[Entry]


@dataclass(frozen=True)
class ReportTable:
    title: str
    caption: str
    header: list[str]
    labels: int
    """How many of the first columns name the row. A table that is split repeats them."""
    body: list[Line]
    footer: list[Line] = field(default_factory=list)

    def split(self, width: int) -> Iterator["ReportTable"]:
        """The table in as many parts as it takes to stay within `width` characters."""
        columns = zip(map(Entry, self.header), *self.body, *self.footer, strict=True)
        widths = [max(cell_len(_plain(entry)) for entry in column) + 2 for column in columns]
        parts: list[list[int]] = []
        for index in range(self.labels, len(widths)):
            if not parts or sum(widths[i] for i in [*parts[-1], index]) - 2 > width:
                parts.append(list(range(self.labels)))
            parts[-1].append(index)
        for part in parts:
            body, footer = ([[line[i] for i in part] for line in lines] for lines in (self.body, self.footer))
            yield ReportTable(
                self.title, self.caption, [self.header[i] for i in part], self.labels, body, footer
            )


@dataclass(frozen=True)
class Document:
    title: str
    tables: list[ReportTable]
    notes: list[str]


def printable(text: str) -> str:
    """Without line breaks, or control characters that a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def print_document(document: Document, console: Console) -> None:
    styles = {"best": "bold", "miss": "red", "quiet": "dim", "": ""}
    # A file or a pipe has no edge, and a table is easiest to search in one piece.
    console = console if console.is_terminal else Console(file=console.file, width=10_000)

    def shown(text: str, style: str = "") -> Text:
        text = printable(text).replace("−", "-")
        return Text(text.encode(console.encoding, "replace").decode(console.encoding), style=style)

    for table in document.tables:
        console.print(shown(table.title, "bold"))
        for part in table.split(console.width):
            drawn = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
            for name in part.header:
                drawn.add_column(shown(name), overflow="fold")
            for line in part.body + part.footer:
                drawn.add_row(*(shown(_plain(entry), styles[entry.style]) for entry in line))
            console.print(drawn)
            console.print()
        console.print(shown(table.caption, "dim"))
        console.print()
    for note in document.notes:
        console.print(shown(f"- {note}"))


def as_markdown(document: Document) -> str:
    def line_of(line: Line) -> str:
        texts = (f"**{_markdown(e.text)}**" if e.style == "best" else _markdown(e.text) for e in line)
        return f"| {' | '.join(texts)} |"

    lines = [f"# {_markdown(document.title)}", ""]
    for table in document.tables:
        lines += [f"## {_markdown(table.title)}", "", _markdown(table.caption), ""]
        lines += [line_of(list(map(Entry, table.header))), "|" + "---|" * len(table.header)]
        lines += [*map(line_of, table.body + table.footer), ""]
    return "\n".join([*lines, "## Notes", "", *(f"- {_markdown(note)}" for note in document.notes), ""])


def as_latex(document: Document) -> str:
    """A whole document, right after one pass. Its tables need only booktabs, to be pasted into a paper."""
    lines = [
        r"\documentclass{article}",
        r"\usepackage[a4paper,landscape,margin=15mm]{geometry}",
        r"\usepackage{booktabs}",
        r"\setlength{\belowcaptionskip}{6pt}",
        r"\begin{document}",
        rf"\section*{{{_latex(document.title)}}}",
    ]
    for table in document.tables:
        caption = (
            table.caption if table.caption.startswith(table.title) else f"{table.title}. {table.caption}"
        )
        for part in table.split(_LATEX_WIDTH):
            for start in range(0, len(part.body), _LATEX_LINES):
                end = start + _LATEX_LINES
                footer = part.footer if end >= len(part.body) else []
                lines += _latex_table(
                    replace(part, caption=caption, body=part.body[start:end], footer=footer)
                )
                caption = f"{table.title}, continued."
    notes = [rf"\item{{}}{_latex(note)}" for note in document.notes]
    return "\n".join(
        [*lines, r"\clearpage", r"\begin{itemize}", *notes, r"\end{itemize}", r"\end{document}", ""]
    )


def _latex_table(table: ReportTable) -> Iterator[str]:
    yield r"\begin{table}[!htp]\centering\small"
    yield rf"\caption{{{_latex(table.caption)}}}"
    yield rf"\begin{{tabular}}{{{'l' * len(table.header)}}}"
    blocks = [[list(map(Entry, table.header))], table.body, table.footer]
    for number, block in enumerate(filter(None, blocks)):
        yield r"\midrule" if number else r"\toprule"
        for line in block:
            texts = (rf"\textbf{{{_latex(e.text)}}}" if e.style == "best" else _latex(e.text) for e in line)
            # The braces keep a leading [ or * from being read as part of the line break before it.
            yield "{}" + " & ".join(texts) + r" \\"
    yield from (r"\bottomrule", r"\end{tabular}", r"\end{table}")


def _plain(entry: Entry) -> str:
    return printable(entry.text) + (" *" if entry.style == "best" else "")


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]|#$~])", r"\\\1", printable(text)).replace("&", "&amp;").replace("<", "&lt;")


_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "`": r"\`{}",
    "×": r"$\times$",
    "−": "$-$",
    "†": r"$\dagger$",
}


def _latex(text: str) -> str:
    """A character that pdflatex's default fonts lack is spelled as its code point."""

    def spelled(character: str) -> str:
        if character.isascii() or ("À" <= character <= "ÿ" and character not in "ÐÞðþ"):
            return character
        return f"[U+{ord(character):04X}]"

    return "".join(_LATEX.get(character) or spelled(character) for character in printable(text))


def objective_names(maximize: Iterable[bool]) -> list[str]:
    return [f"f{m}{' (max)' * bool(maximised)}" for m, maximised in enumerate(maximize, 1)]
