import io
import sys
from pathlib import Path

import pytest

from pdd_nn.cli.hints import open_line, shell_line
from pdd_nn.cli.main import main


@pytest.mark.parametrize(
    ("platform", "plain", "spaced", "words"),
    [
        ("linux", "xdg-open r.html", "xdg-open 'my r.html'", "go 'a b' a,b '$x'"),
        ("darwin", "open r.html", "open 'my r.html'", "go 'a b' a,b '$x'"),
        ("win32", "start r.html", 'explorer "my r.html"', 'go "a b" "a,b" "$x"'),
    ],
)
def test_hints_suit_the_platform(monkeypatch, platform, plain, spaced, words):
    monkeypatch.setattr(sys, "platform", platform)
    assert open_line(Path("r.html")) == plain
    assert open_line(Path("my r.html")) == spaced
    assert shell_line("go", "a b", "a,b", "$x") == words


@pytest.mark.parametrize("code_page", ["cp1252", "cp932"])
def test_a_code_page_does_not_crash_a_command(tmp_path, monkeypatch, code_page):
    def printed(*arguments):
        stream = io.TextIOWrapper(io.BytesIO(), encoding=code_page, write_through=True)
        monkeypatch.setattr(sys, "stdout", stream)
        with pytest.raises(SystemExit, match="0"):
            main(list(arguments))
        return stream.buffer.getvalue().decode(code_page)

    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{i % 17}.5,{i % 7}.1,{'yn'[i % 17 + i % 7 > 11]}\n" for i in range(80))
    Path("t.csv").write_text("łp,b,label\n" + rows, "utf-8")
    assert "\\u0142p, b" in printed("train", "t.csv", "--max-evals", "20", "--out", "ł")
    assert printed("export", "ł").startswith("\\u0142")
    assert "iris" in printed("list")
    assert "--target" in printed("train", "--help")


@pytest.mark.parametrize("command", [(), ("run",), ("compare",), ("train",)])
def test_help_shows_no_type_beside_a_flag(cli, command):
    shown = cli(*command, "--help").out
    assert "--help" in shown
    assert "bool" not in shown.lower()


def test_a_missing_argument_is_named(cli):
    """Older releases of Typer pass None instead, with Click 8.3."""
    said = cli("predict")
    assert (said.code, "Missing argument" in said.err) == (2, True)
