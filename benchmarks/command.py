"""How soon the command answers, beside the time that Python takes to import NumPy."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from common import best_times, print_table, summaries

import mixquorum as mq

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"site-{index}.json") for index in range(100)]
        for summary, path in zip(summaries(100)[1], paths, strict=True):
            mq.save(summary, path)
        commands = [
            ["-c", "import numpy"],
            ["-m", "mixquorum", "--help"],
            ["-m", "mixquorum", "aggregate", *paths, "-o", Path(folder, "model.json")],
        ]
        run = partial(subprocess.run, capture_output=True, check=True)
        tasks = [partial(run, [sys.executable, *command]) for command in commands]
        baseline, *times = best_times(*tasks, repeats=10)
    cases = zip(["--help", "aggregate on 100 files"], times, strict=True)
    table = [[name, seconds, baseline, seconds / baseline] for name, seconds in cases]
    print_table("The command", ["command", "seconds", "import numpy, s", "ratio"], table)
