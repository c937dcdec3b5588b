"""A model's C source: its flash on a Cortex-M0, its answers on this machine, and its simulated speed."""

import ctypes
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import emlearn
import numpy as np

sys.path.append(str(Path(__file__).parents[2]))
from tests.models import chips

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
UNO_RAM = 2048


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

    def speed(self, rows):
        """Cycles and flash on an ATmega328P, if it fits, and instructions on a Cortex-M0."""
        cells, expected, found = np.ascontiguousarray(rows, self.dtype), self.answers(rows), {}
        flags = ["-Os", "-w", f"-I{emlearn.includedir}"]
        for chip, unit in {"uno": "avr_cycles", "m0": "m0_instructions"}.items():
            program = chips.Firmware(chip, self.source, cells, flags, self.call)
            try:
                size = program.size()
            except chips.ChipError as error:
                if not re.search("will not fit|not within region|overflowed|this chip lacks", str(error)):
                    raise
                continue
            if chip == "uno" and size.static_ram >= UNO_RAM:
                continue
            outcome = program.run()
            if (outcome.answers[:, 0] != expected).any():
                raise RuntimeError(f"the simulated {chip} and this machine give different answers")
            found |= {unit: outcome.work} | ({"avr_flash": size.flash} if chip == "uno" else {})
        return found

    def _built(self, compiler, folder):
        entry = f"int answer(const {chips.C_TYPES[self.dtype]} *row) {{ return {self.call}; }}"
        source = f"#include <stdint.h>\n{self.source}\n__attribute__((externally_visible)) {entry}\n"
        path = str(Path(folder, "model"))
        command = [*compiler, "-w", "-I", emlearn.includedir, "-xc", "-", "-o", path, "-lm"]
        subprocess.run(command, input=source.encode(), check=True)
        return path
