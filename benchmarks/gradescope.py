"""Each coursework solution through ``run_autograder``, from a cold cache.

Gradescope's defaults are 768 MB, and half a core for ten minutes: 300 seconds of processor time.
Memory is the largest sum of the resident sizes of all the processes, which counts shared libraries
twice. Give the names of assignments to run only those.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

COURSE = Path(__file__).parents[1] / "examples" / "coursework"


def measure(name, root):
    (root / "venv").symlink_to(sys.prefix)
    shutil.copytree(COURSE / name, root / "source")
    (root / "submission").mkdir()
    shutil.copy(COURSE / "solutions" / f"{name}.py", root / "submission" / "starter.py")
    variables = os.environ | {"AUTOGRADER": str(root), "NUMBA_CACHE_DIR": str(root / "cold")}
    before, peak = sum(os.times()[2:4]), 0
    script = COURSE / "gradescope" / "run_autograder"
    with psutil.Popen([script], env=variables, stdout=subprocess.DEVNULL) as grader:
        while grader.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in grader.children(recursive=True)))
            time.sleep(0.2)
    seconds = sum(os.times()[2:4]) - before
    score = json.loads((root / "results" / "results.json").read_text())["score"]
    print(f"{name}: {score:g} points, {peak / 1e6:.0f} MB, {seconds:.0f} CPU-seconds", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or sorted(file.stem for file in COURSE.glob("solutions/*.py")):
        with tempfile.TemporaryDirectory() as folder:
            measure(name, Path(folder))
