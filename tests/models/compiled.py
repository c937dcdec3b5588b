"""Compiles C headers into one program, and calls them as their comments tell a user to."""

import re
import shutil
import subprocess
from functools import cache

import numpy as np
import pandas as pd
import pytest

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Wconversion", "-Wshadow", "-Wdouble-promotion", "-Werror"]
SANITIZED = ["-fsanitize=undefined", "-fno-sanitize-recover=all"]
MISSING = -(2**31)

# Rows come in as bytes; each answer, and then its probabilities, goes out as a double.
_CALLER = """
static void call_{name}(void) {{
    {cell} row[{NAME}_N_COLUMNS + 1], shares[{n_shares} + 1];
    while (fread(row, sizeof *row, {NAME}_N_COLUMNS + 1, stdin)) {{
        put((double){name}_predict(row));
        {probabilities}
        for (int i = 0; i != {n_shares}; i++) put((double)shares[i]);
    }}
}}
"""


def tool(name):
    path = shutil.which(name) or pytest.skip(f"needs {name}, which is not installed")
    if name.endswith(("-gcc", "-g++")) and not _has_library(path):
        pytest.skip(f"needs the C library of {name}, which is not installed")
    return path


@cache
def _has_library(compiler):
    probe = subprocess.run([compiler, "-E", "-xc", "-"], input=b"#include <string.h>", capture_output=True)
    return probe.returncode == 0


def run(*command, **options):
    done = subprocess.run([str(part) for part in command], capture_output=True, **options)
    assert done.returncode == 0 and not done.stderr, done.stderr.decode()
    return done.stdout


class Program:
    def __init__(self, headers, folder, flags=SANITIZED):
        """`headers` holds each header's source under its name."""
        self.headers, self.source, self.path = headers, folder / "program.c", folder / "program"
        lines = ["#include <stdio.h>", "#include <string.h>"]
        lines.append("static void put(double value) { fwrite(&value, sizeof value, 1, stdout); }")
        for name, header in headers.items():
            (folder / f"{name}.h").write_text(header, "utf-8")
            n_shares = constant(header, name, "N_CLASSES", 0)
            lines += [f'#include "{name}.h"'] * 2
            lines.append(
                _CALLER.format(
                    name=name,
                    NAME=name.upper(),
                    cell="int32_t" if is_integer(header) else "float",
                    n_shares=n_shares,
                    probabilities=f"{name}_predict_proba(row, shares);" if n_shares else "shares[0] = 0;",
                )
            )
        calls = "".join(f'    if (!strcmp(argv[argc - 1], "{name}")) call_{name}();\n' for name in headers)
        self.source.write_text("\n".join(lines) + f"int main(int argc, char **argv) {{\n{calls}}}\n")
        run(tool("gcc"), "-std=c99", *STRICT, *flags, self.source, "-o", self.path, "-lm")

    def raw(self, name, cells):
        """(rows, columns) -> (rows, 1 + classes), as the header takes and gives them."""
        padded = np.pad(cells, ((0, 0), (0, 1))).astype(
            np.int32 if is_integer(self.headers[name]) else np.float32
        )
        return np.frombuffer(run(self.path, name, input=padded.tobytes())).reshape(len(cells), -1)

    def answers(self, name, frame):
        """Class positions or values, and probabilities."""
        out = self.raw(name, cells_of(self.headers[name], frame, name))
        if not is_integer(self.headers[name]):
            return out[:, 0], out[:, 1:]
        if out.shape[1] > 1:
            return out[:, 0], out[:, 1:] / constant(self.headers[name], name, "CERTAIN")
        unit, origin = _unit(re.search("The answer is (.*)\\.", self.headers[name])[1])
        return origin + out[:, 0] * unit, out[:, 1:]


def is_integer(header):
    return "<stdint.h>" in header


def constant(header, name, suffix, default=None):
    found = re.search(rf"#define {name.upper()}_{suffix} \(?(-?\d+)", header)
    return int(found[1]) if found else default


def cells_of(header, frame, name="network"):
    """The rows as the header's comments ask for them."""
    columns = []
    for stem, text, note in re.findall(
        rf'#define {name.upper()}_COLUMN_(\w+) \d+ /\* (".*")(.*) \*/', header
    ):
        cells = frame[_text(text)]
        if part := re.match(r", its (\w+)", note):
            cells, note = date_parts(cells)[part[1]], note[part.end() :]
        if note == ", a category":
            listed = re.findall(rf'_CATEGORY_{stem}_\w+ (\d+) /\* (".*") \*/', header)
            codes = {_text(category): int(code) for code, category in listed}
            other = constant(header, name, "OTHER")
            columns.append([np.nan if pd.isna(cell) else codes.get(str(cell), other) for cell in cells])
        elif note:
            unit, origin = _unit(note)
            assert unit == pytest.approx(10.0 ** -constant(header, name, f"DECIMALS_{stem}"))
            columns.append(np.rint((cells - origin) / unit).clip(MISSING + 1, -MISSING - 1))
        else:
            columns.append(cells)
    cells = np.array(columns, float).reshape(len(columns), len(frame)).T
    return (
        np.nan_to_num(cells, nan=MISSING).astype(np.int32) if is_integer(header) else cells.astype(np.float32)
    )


def date_parts(dates):
    """As a header's opening comment defines them."""
    trend = (dates - pd.Timestamp("1970-01-01")) / pd.Timedelta(days=1)
    hour = (dates - dates.dt.normalize()) / pd.Timedelta(hours=1)
    parts = {"trend": trend, "hour": hour, "weekday": dates.dt.day_name()}
    for name, turns in {"season": trend / 365.2425, "hour": hour / 24}.items():
        parts |= {f"{name}_sin": np.sin(2 * np.pi * turns), f"{name}_cos": np.cos(2 * np.pi * turns)}
    return parts


def _text(literal):
    return literal[1:-1].replace("\\?", "?").encode().decode("unicode_escape").encode("latin-1").decode()


def _unit(words):
    unit, origin = re.search(r"in units of ([^,]+)(?:, counted from (.+))?", words).groups()
    return float(unit), float(origin or 0)
