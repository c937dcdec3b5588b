"""Draws docs/images/report.png and tutorial-front.png, from the reports of two default runs of `train`.

    python experiments/trainer/pictures.py

Needs Chromium on the PATH.
"""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image, ImageOps

IMAGES = Path(__file__).parents[2] / "docs" / "images"
WIDTH, ZOOM, MARGIN = 1000, 1.6, 20
# Of the page, only the first heading and picture of each of its two columns are left.
ONLY_PICTURES = """<style>
  body > :not(.pair), .pair > :nth-child(n + 3), .pair section > :nth-child(n + 3) { display: none; }
  .pair svg { margin-top: 2rem; }
</style>"""


def train(name, folder):
    command = [sys.executable, "-c", "from pdd_nn.cli.main import main; main()"]
    subprocess.run([*command, "train", name, "--out", folder / name], check=True)
    return folder / name


def photograph(report):
    page, shot = report.with_name("pictures.html"), report.with_name("pictures.png")
    page.write_text(report.read_text("utf-8").replace("</head>", f"{ONLY_PICTURES}</head>"), "utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    flags += [f"--user-data-dir={report.with_name('profile')}", f"--screenshot={shot}"]
    flags += [f"--window-size={WIDTH},{WIDTH}", f"--force-device-scale-factor={ZOOM}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # Chromium does not start as root otherwise
        flags.append("--no-sandbox")
    subprocess.run(["chromium", *flags, page.as_uri()], check=True, capture_output=True)
    return shot


def save(source, name):
    """Cropped to an even margin, and with a palette, which makes the file small."""
    image = Image.open(source).convert("RGB")
    image = ImageOps.expand(image.crop(ImageOps.invert(image).getbbox()), MARGIN, "white")
    image.quantize(dither=Image.Dither.NONE).save(IMAGES / name, optimize=True)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        save(photograph(train("breast-cancer", Path(folder)) / "report.html"), "report.png")
        save(train("digits", Path(folder)) / "front.png", "tutorial-front.png")
