"""Runs a model's C source on a simulated AVR (simavr) or Cortex-M (qemu), for the tests and the benchmark.

Debian's packages are gcc-avr, avr-libc and simavr; and gcc-arm-none-eabi, libnewlib-arm-none-eabi and
qemu-system-arm.
"""

import re
import subprocess
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

HERE = Path(__file__).parent
AVRS = {"uno": "atmega328p", "mega": "atmega2560"}
BOARDS = {"m0": "microbit", "m3": "lm3s6965evb"}
C_TYPES = {"float32": "float", "int32": "int32_t", "int16": "int16_t", "uint8": "uint8_t"}


class ChipError(Exception):
    """The program did not build, or did not answer."""


class Outcome(NamedTuple):
    answers: np.ndarray
    """For each row, a class's index or a regressor's value; then any probabilities."""
    work: float
    """The mean for one call: cycles on an AVR, and instructions on a Cortex-M, whose cycles qemu lacks."""
    stack: int
    """The most bytes that a call used."""


class Size(NamedTuple):
    flash: int
    static_ram: int


def tools(chip: str) -> list[str]:
    """The compiler, the reader of sizes, and the simulator."""
    if chip in AVRS:
        return ["avr-gcc", "avr-size", "simavr"]
    return ["arm-none-eabi-gcc", "arm-none-eabi-size", "qemu-system-arm"]


class Firmware(NamedTuple):
    chip: str
    source: str
    cells: np.ndarray
    """The rows, in the type that the source takes."""
    flags: Sequence[str] = ("-Os",)
    call: str = "network_predict(row)"

    def run(self, probabilities: bool = False) -> Outcome:
        with TemporaryDirectory() as folder:
            said = self._simulated(self._built(Path(folder), self.call, f"-DSHARES={probabilities:d}"))
        rows = [re.findall("[0-9a-f]{8}", row) for row in re.findall("<(.*?)>", said, re.DOTALL)]
        if len(rows) != len(self.cells):
            raise ChipError(f"the chip answered {len(rows)} of {len(self.cells)} rows")
        table = np.array([[int(word, 16) for word in row] for row in rows], np.uint32)
        answers = table[:, 2:].copy().view(self._answer_type).astype(float)
        return Outcome(answers, float(table[:, 0].mean()), int(table[:, 1].max()))

    def size(self) -> Size:
        """What the call adds to a program, with the library routines that it needs."""
        sizes = []
        with TemporaryDirectory() as folder:
            for call in (self.call, "*(volatile result *)row"):
                listed = subprocess.check_output([tools(self.chip)[1], self._built(Path(folder), call)])
                text, data, bss = map(int, listed.splitlines()[1].split()[:3])
                sizes.append(np.array([text + data, data + bss]))
        return Size(*(sizes[0] - sizes[1]).tolist())

    @property
    def _answer_type(self) -> str:
        return "float32" if self.cells.dtype == np.float32 else "int32"

    def _built(self, folder: Path, call: str, *flags: str) -> Path:
        (folder / "model.h").write_text(
            f"{self.source}\ntypedef {C_TYPES[self.cells.dtype.name]} cell;\n"
            f"typedef {C_TYPES[self._answer_type]} result;\n#define CALL {call}\n"
            f"#define N_ROWS {len(self.cells)}\n#define N_CELLS {self.cells.shape[1]}\n"
            f"#define ROWS {','.join(map(str, self.cells.tobytes()))}\n",
            "utf-8",
        )
        if self.chip in AVRS:
            target = [f"-mmcu={AVRS[self.chip]}"]
        else:
            target = [f"-mcpu=cortex-{self.chip}", "-mthumb", "--specs=nano.specs", "--specs=nosys.specs"]
            target += ["-nostartfiles", f"-T{HERE / 'cortex.ld'}"]
        command = [tools(self.chip)[0], *target, "-std=gnu99", *self.flags, *flags, f"-I{folder}"]
        command += ["-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections", str(HERE / "main.c")]
        done = subprocess.run([*command, "-lm", "-o", folder / "main.elf"], capture_output=True, text=True)
        if done.returncode:
            raise ChipError(done.stderr)
        return folder / "main.elf"

    def _simulated(self, program: Path) -> str:
        if self.chip in AVRS:
            options = f"-m {AVRS[self.chip]} -f 16000000"
        else:
            options = f"-M {BOARDS[self.chip]} -display none -monitor none -serial null -nic none"
            options += " -semihosting -icount shift=6,sleep=off -kernel"
        command = [tools(self.chip)[2], *options.split(), str(program)]
        try:
            said = subprocess.run(
                command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=30
            ).stdout
        except subprocess.TimeoutExpired as late:
            raise ChipError("the chip crashed, or did not stop") from late
        return said.decode(errors="replace")
