"""A second torch device, "standin", whose memory and kernels are the CPU's. standin.cpp has its rules.

Once it is loaded, torch behaves as on a machine with a GPU, for good. So it is only loaded in a process of
its own, and in that process's workers, which find it as torch finds any vendor's device: by an entry point.
"""

import ctypes
import gc
import multiprocessing
import os
import subprocess
import sys
import types
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

import torch

DEVICE = "standin"
SOURCE, ROOT = Path(__file__).with_suffix(".cpp"), Path(__file__).parents[2]


def library_path():
    version = sha256(SOURCE.read_bytes() + torch.__version__.encode() + torch.__file__.encode()).hexdigest()
    return ROOT / "build" / DEVICE / f"{version[:16]}.so"


def build():
    """Compiles the device with g++, unless that is done, and declares its entry point."""
    library, home = library_path(), Path(torch.__file__).parent
    if library.exists():
        return
    metadata = library.with_name(f"{DEVICE}-0.dist-info")
    metadata.mkdir(parents=True, exist_ok=True)
    (metadata / "METADATA").write_text(f"Name: {DEVICE}\nVersion: 0\n")
    (metadata / "entry_points.txt").write_text(f"[torch.backends]\n{DEVICE} = tests.devices.standin:load\n")
    flags = [
        "-std=c++20",
        "-shared",
        "-fPIC",
        f"-D_GLIBCXX_USE_CXX11_ABI={torch.compiled_with_cxx11_abi():d}",
    ]
    flags += [f"-I{home}/include", f"-I{home}/include/torch/csrc/api/include", f"-L{home}/lib"]
    unfinished = library.with_suffix(f".{os.getpid()}")
    subprocess.run(["g++", *flags, SOURCE, "-lc10", "-ltorch_cpu", "-o", unfinished], check=True)
    unfinished.replace(library)


def load():
    """Registers the device with torch. Its random numbers are the CPU generator's."""
    if hasattr(torch, DEVICE):
        return
    module, library = types.ModuleType(f"torch.{DEVICE}"), ctypes.CDLL(str(library_path()))
    library.standin_tally.restype = ctypes.c_char_p
    vars(module).update(
        tally=library.standin_tally,
        is_available=lambda: True,
        is_initialized=lambda: True,
        device_count=lambda: 1,
        current_device=lambda: 0,
        device=nullcontext,
        synchronize=lambda device=None: None,
        _is_in_bad_fork=lambda: False,
        manual_seed_all=lambda seed: None,
        get_rng_state=lambda device=None: torch.get_rng_state(),
        set_rng_state=lambda state, device=None: torch.set_rng_state(state),
        get_amp_supported_dtype=lambda: [torch.float16, torch.bfloat16],
    )
    torch.utils.rename_privateuse1_backend(DEVICE)
    torch._register_device_module(DEVICE, module)


def load_here_and_in_workers():
    load()
    torch.set_num_threads(1)
    gc.freeze()  # torch need not be walked through again
    folders = [str(library_path().parent), str(ROOT)]
    sys.path += folders
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [*folders, os.environ.get("PYTHONPATH")]))


def process():
    """An executor whose one process has the device."""
    build()
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), load_here_and_in_workers)


def tally():
    """Counts since the last call: kernels by name ("aten::..."), "upload", "wait: ..." and "float64: ..."."""
    lines = getattr(torch, DEVICE).tally().decode().splitlines()
    return Counter({what: int(count) for what, count in (line.split("\t") for line in lines)})


class Traffic(NamedTuple):
    kernels: float
    waits: float
    """The times that the host needs a result from the device."""
    uploads: float


def traffic(per=1):
    """The totals of `tally`, divided by `per`."""
    counts = tally().items()
    starts = ("aten", "wait", "upload")
    return Traffic(*(sum(n for what, n in counts if what.startswith(start)) / per for start in starts))
