"""`python -m tests.manual PAGE...` runs the pages' commands as a reader would, in a stand-in for a clone.

The first page makes the example, and each of the others starts with that alone. docs/development.md says
which blocks are run.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support import PROJECT

BLOCK = re.compile(r"(?ms)^```(\w+)\n(.*?)^```$")
NUMBER = re.compile(r"(-?\d[\d,]*\.?\d*(?:e[-+]\d+)?)")
# Processors round differently, which can move a segment across the cutoff.
TOLERANCE = 0.03
# CI has its own steps for these.
ELSEWHERE = re.compile(r"(?m)^make (test|docs)\b.*")


class Mismatch(Exception):
    pass


def is_like(shown, printed):
    """The same words, and nearly the same numbers."""
    ours, theirs = (NUMBER.split(" ".join(line.split())) for line in (shown, printed))
    if ours[::2] != theirs[::2]:
        return False
    numbers = ([float(text.replace(",", "")) for text in parts[1::2]] for parts in (ours, theirs))
    return all(abs(a - b) <= TOLERANCE * abs(a) for a, b in zip(*numbers, strict=True))


def check_shown(shown, printed):
    """In order. A line of dots stands for any others."""
    rest = iter(printed.splitlines())
    for line in shown.splitlines():
        if line != "..." and not any(is_like(line, each) for each in rest):
            raise Mismatch(f"the page shows\n{line}\nbut this was printed:\n{printed}")


def run_block(language, code, folder):
    command = ["bash", "-euc", ELSEWHERE.sub("", code)] if language == "sh" else [sys.executable, "-c", code]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise Mismatch(f"this ended with {done.returncode}:\n{code}\n{done.stdout}{done.stderr}")
    return done.stdout


def run_page(text, folder):
    """Returns the number of blocks that ran."""
    printed, n_run = "", 0
    for block in BLOCK.finditer(text):
        (language, code), before = block.groups(), text[: block.start()].rstrip()
        if saved := re.search(r"Save\sit\sas\s`([^`]+)`:$", before):
            (folder / saved[1]).parent.mkdir(parents=True, exist_ok=True)
            (folder / saved[1]).write_text(code)
        elif language == "text":
            check_shown(code, printed)
        elif language in ("sh", "python") and not re.search(r"<!-- not run: .+ -->$", before):
            printed, n_run = run_block(language, code, folder), n_run + 1
    return n_run


def main(pages):
    failed = False
    with tempfile.TemporaryDirectory() as name:
        clone = Path(name)
        for each in ("Makefile", "pyproject.toml", "requirements.txt", "config", ".venv"):
            (clone / each).symlink_to(PROJECT / each)
        for page in pages:
            shutil.rmtree(clone / "out", ignore_errors=True)
            try:
                print(f"{page}: {run_page(Path(page).read_text('utf-8'), clone)} blocks ran.", flush=True)
            except Mismatch as error:
                print(f"{page}: {error}", file=sys.stderr, flush=True)
                failed = True
    return failed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
