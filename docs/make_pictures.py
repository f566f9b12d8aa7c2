"""Remake the pictures in docs/images: those of every demo, or those that are named.

`--all` adds the two pictures of timings, which need the bench extra and a quiet machine.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
MOST_BYTES = 80_000  # each remake stays in the history of the repository
DEMOS = {script.stem: script for script in sorted(ROOT.glob("demos/*.py"))}
SCRIPTS = DEMOS | {
    "speed": ROOT / "demos" / "benchmarks" / "own_meshes.py",
    "work_precision": ROOT / "demos" / "benchmarks" / "work_precision.py",
}


def shrink(source, target):
    """Save with the largest palette that keeps the file small."""
    with Image.open(source) as picture:
        for colours in 256, 192, 128, 96, 64, 48, 32:
            picture.convert("RGB").quantize(colours, kmeans=1).save(target, optimize=True)
            if target.stat().st_size < MOST_BYTES:
                break


def remake(name):
    target = ROOT / "docs" / "images" / f"{name}.png"
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "MPLBACKEND": "agg"}
        launcher = ["mpiexec", "-n", "2"] if name.endswith("on_ranks") else []
        command = [*launcher, sys.executable, SCRIPTS[name]]
        subprocess.run(command, cwd=folder, env=environment, check=True)
        shrink(Path(folder, "out", target.name), target)
    print(f"{target.relative_to(ROOT)}: {target.stat().st_size / 1000:.0f} kB", flush=True)


if __name__ == "__main__":
    names = SCRIPTS if sys.argv[1:] == ["--all"] else sys.argv[1:] or DEMOS
    if unknown := [name for name in names if name not in SCRIPTS]:
        sys.exit(f"No script draws {unknown[0]!r}. Give --all, or some of: {', '.join(SCRIPTS)}.")
    for name in names:
        remake(name)
