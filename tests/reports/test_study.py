import shutil
import subprocess
from io import BytesIO, StringIO, TextIOWrapper

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from rich.console import Console

from pdd_nn import FunctionProblem, compare
from pdd_nn.reports.document import Document, Entry, ReportTable, print_document
from pdd_nn.reports.study.writing import write_study_reports

AWKWARD = "=1+<b>a</b> $\\x_{$ & 50% #|[red]~^é数\x1b[2J"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    one_point = FunctionProblem(lambda X: X[:, [0, 0]], 0, 1, 2, n_var=2, name=AWKWARD)
    impossible = FunctionProblem(
        lambda X: X, 0, 1, 2, n_var=2, constraints=lambda X: X + 1, name="impossible"
    )
    compare(
        problems=["zdt4", "wfg4:n_obj=3", "wfg4:n_obj=4", "iris:hidden=2", one_point, impossible],
        optimizers="nsga2,smpso",
        title=AWKWARD,
        metric="hv",
        runs=2,
        pop_size=10,
        max_evals=40,
        workers=1,
        out=folder,
    )
    return folder, *write_study_reports(folder)


def test_notes_explain_the_odd_figures(report):
    _, document, summary = report
    notes = {note.split()[0] + note.split()[1]: note for note in document.notes}
    assert "nsga2 on zdt4 (M=2, D=10), 2 runs" in notes["HVis"]
    assert AWKWARD in notes["Thefront"] and "wfg4" not in notes["Thefront"]
    assert "impossible" in notes["Nofeasible"]
    assert list(summary.query("problem == @AWKWARD")["collapsed"]) == [2, 2]


def test_every_figure_has_its_table_and_convention(report):
    tables = {table.title: table for table in report[1].tables}
    assert list(tables) == ["HV", "Held-out HV", "Training error", "Held-out error", "Run time"]
    assert "higher is better" in tables["HV"].caption and "true front is unknown" in tables["HV"].caption
    assert [line[0].text for line in tables["HV"].footer] == ["+/−/=", "mean rank"]
    assert [line[0].text for line in tables["Held-out error"].body] == ["iris"]


def test_users_text_stays_text(report):
    folder, document, _ = report
    for name in ("report.html", "summary.md"):
        text = (folder / name).read_text()
        assert "<b>" not in text and "&lt;b" in text
    for name in ("summary.csv", "runs.csv"):
        assert f"'{AWKWARD}" in set(pd.read_csv(folder / name)["problem"])
    terminal = Console(file=StringIO())
    print_document(document, terminal)
    assert "[red]" in terminal.file.getvalue() and "\x1b" not in terminal.file.getvalue()


def test_tables_print_where_there_is_only_ascii(report):
    output = TextIOWrapper(BytesIO(), encoding="ascii")
    print_document(report[1], Console(file=output))
    assert b"+/-/=" in output.buffer.getvalue()


def test_the_page_holds_every_plot(report):
    plots = list(report[0].glob("plots/*.png"))
    assert len(plots) == (report[0] / "report.html").read_text().count("data:image/png") == 2 * 6 + 1
    for name in ("front-zdt4-m2-d10", "front-wfg4-m3-d12", "convergence-iris-m2-d19", "time"):
        red, _, blue = np.moveaxis(imread(report[0] / f"plots/{name}.png")[..., :3], 2, 0)
        assert (blue - red > 0.2).any() and (red - blue > 0.2).any(), "each optimizer has its colour"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles(report, tmp_path):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", report[0] / "summary.tex"]
    compiled = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert compiled.returncode == 0, compiled.stdout[-2000:]
    assert (tmp_path / "summary.pdf").exists()


def test_a_narrow_terminal_splits_a_table_and_cuts_no_number():
    numbers = [f"{n}.2345e-1 (1.00e-2) +" for n in range(7)]
    table = ReportTable("IGD", "", ["problem", *"abcdefg"], 1, [[Entry("zdt1"), *map(Entry, numbers)]])
    terminal = Console(file=StringIO(), force_terminal=True, width=80, height=25)
    print_document(Document("study", [table], []), terminal)
    assert all(number in terminal.file.getvalue() for number in numbers)
    assert terminal.file.getvalue().count("zdt1") == 3
