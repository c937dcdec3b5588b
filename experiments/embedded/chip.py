"""A model's C source: its flash bytes on a Cortex-M0, and its answers on this machine."""

import ctypes
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import emlearn
import numpy as np

np.seterr(all="warn", under="ignore")  # NumPy's default, which importing emlearn changes

# The whole program is one file with one entry, so the compiler drops all that a prediction does not need.
CORTEX_M0 = [
    "arm-none-eabi-gcc",
    "-mcpu=cortex-m0",
    "-mthumb",
    "-Os",
    "-fwhole-program",
    "-ffunction-sections",
    "-fdata-sections",
    "-nostartfiles",
    "--specs=nano.specs",
    "--specs=nosys.specs",
    "-Wl,--gc-sections",
    "-Wl,-e,answer",
]
C_TYPES = {"float32": "float", "int32": "int32_t", "int16": "int16_t", "uint8": "uint8_t"}


class Firmware(NamedTuple):
    source: str
    call: str
    """An expression in `row` that gives the class."""
    dtype: str
    """Of a row's cells."""

    def flash_bytes(self):
        """Code, constants and initial data, with every library routine that they call."""
        with TemporaryDirectory() as folder:
            sizes = subprocess.check_output(["arm-none-eabi-size", self._built(CORTEX_M0, folder)], text=True)
        text, data, *_ = sizes.splitlines()[1].split()
        return int(text) + int(data)

    def answers(self, rows):
        with TemporaryDirectory() as folder:
            answer = ctypes.CDLL(self._built(["gcc", "-shared", "-fPIC", "-O1"], folder)).answer
            cells = np.ascontiguousarray(rows, self.dtype)
            return np.array([answer(ctypes.c_void_p(row.ctypes.data)) for row in cells])

    def _built(self, compiler, folder):
        entry = f"int answer(const {C_TYPES[self.dtype]} *row) {{ return {self.call}; }}"
        source = f"#include <stdint.h>\n{self.source}\n__attribute__((externally_visible)) {entry}\n"
        path = str(Path(folder, "model"))
        command = [*compiler, "-w", "-I", emlearn.includedir, "-xc", "-", "-o", path, "-lm"]
        subprocess.run(command, input=source.encode(), check=True)
        return path
