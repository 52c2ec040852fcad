"""Armadillo's `gmm_diag`, built for this processor where g++ and libarmadillo-dev are installed."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

import mixquorum as mq


@cache
def _built() -> tempfile.TemporaryDirectory | None:
    """A folder that holds the program."""
    folder, source = tempfile.TemporaryDirectory(), Path(__file__).with_name("gmm_diag.cpp")
    options = ["-O3", "-march=native", "-DARMA_NO_DEBUG"]
    command = ["g++", *options, source, "-o", Path(folder.name, "gmm_diag"), "-larmadillo"]
    built = shutil.which("g++") and not subprocess.run(command, capture_output=True).returncode
    return folder if built else None


def iteration_seconds(start: mq.Mixture, rows: np.ndarray, iterations: int) -> float:
    """The CPU time of one iteration from a diagonal mixture of equal weights, or NaN."""
    if not (folder := _built()):
        return np.nan
    for name, values in {"rows": rows, **start.components.parameters}.items():
        values.tofile(Path(folder.name, name))
    sizes = map(str, (*rows.shape, start.n_components, iterations))
    command = [Path(folder.name, "gmm_diag"), folder.name, *sizes]
    seconds, score = map(float, subprocess.check_output(command).split())
    options = {"tol": 0, "max_iter": 1 + iterations, "accelerate": False, "background": False}
    ours = mq.fit_local(rows, start.n_components, covariance_type="diag", init=start, **options)
    if abs(score - ours.mixture.score_samples(rows).mean()) > 1e-3:
        raise RuntimeError(
            "Armadillo took other steps than mixquorum, so the times do not compare."
        )
    return seconds
