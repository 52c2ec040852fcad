"""From the Case Western Reserve University bearing recordings to the paper's embeddings."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mixquorum import InputError
from mixquorum.arrays import Floats, Ints

WINDOW = 512


class Recordings(NamedTuple):
    """Nine faults at 2 HP: inner race, ball and outer race, each at 7, 14 and 21 mils."""

    name: str
    files: tuple[int, ...]
    hop: int  # samples between windows: the same time at either rate


RECORDINGS = (
    Recordings("48kHz", (111, 124, 137, 176, 191, 203, 215, 228, 240), hop=128),
    Recordings("12kHz", (107, 120, 132, 171, 187, 199, 211, 224, 236), hop=32),
)


class Features(NamedTuple):
    """One row for each window of the drive end's two segments, and of the fan end."""

    train: Floats
    train_labels: Ints
    test: Floats
    test_labels: Ints
    fan: Floats


def recordings_in(folder: Path) -> Recordings:
    """The paper's set if the folder holds all of it, or else the 12 kHz set."""
    for recordings in RECORDINGS:
        if all((folder / f"{number}.mat").is_file() for number in recordings.files):
            return recordings
    sets = " or ".join(f"{r.files} ({r.name})" for r in RECORDINGS)
    raise InputError(f"{folder} must hold the .mat files numbered {sets}.")


def read_channels(path: Path) -> tuple[Floats, Floats]:
    """The drive-end and the fan-end signal. Some files hold another file's number, or several."""
    from scipy.io.matlab import MatReadError, loadmat

    try:
        variables = loadmat(path)
    except (MatReadError, OSError, ValueError, IndexError) as error:
        raise InputError(f"{path} is not a MATLAB file ({error}). Download it again.") from None
    pairs = [
        match[1]
        for name in variables
        if (match := re.fullmatch(r"X(\d+)_DE_time", name)) and f"X{match[1]}_FE_time" in variables
    ]
    chosen = [number for number in pairs if int(number) == int(path.stem)] or pairs
    if len(chosen) != 1:
        raise InputError(
            f"{path} must hold X{path.stem:0>3}_DE_time and its FE_time, or just one such pair; "
            f"it holds {len(pairs)}. Download it again."
        )
    drive, fan = (variables[f"X{chosen[0]}_{end}_time"].ravel() for end in ("DE", "FE"))
    return drive, fan


def spectra(folder: Path, recordings: Recordings, hop: int) -> Features:
    """FFT magnitudes, standardised by the training windows'. No window spans the 70/30 split."""
    segments = []
    for number in recordings.files:
        drive, fan = read_channels(folder / f"{number}.mat")
        signals = (*np.split(drive, [len(drive) * 7 // 10]), fan)
        windows = (sliding_window_view(signal, WINDOW)[::hop] for signal in signals)
        segments.append([np.abs(np.fft.rfft(some)) / WINDOW for some in windows])
    parts = list(zip(*segments, strict=True))
    labels = [np.repeat(np.arange(len(part)), [len(rows) for rows in part]) for part in parts]
    train, test, fan = map(np.concatenate, parts)
    mean, deviation = train.mean(axis=0), train.std(axis=0)
    train, test, fan = ((rows - mean) / deviation for rows in (train, test, fan))
    return Features(train, labels[0], test, labels[1], fan)


def embed(features: Features, epochs: int, seed: int, threads: int) -> Features:
    """Train the paper's network on the fault labels, and give its ten outputs for each window."""
    try:
        import torch
        from torch import nn
    except ImportError:
        raise InputError("The bearing study trains a network: pip install torch.") from None
    from rich.console import Console
    from rich.progress import track

    torch.manual_seed(seed)
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)  # late gradients are so small that they would slow the CPU
    backbone = nn.Sequential(
        *(nn.Conv1d(1, 20, 5, padding=2), nn.ReLU(), nn.MaxPool1d(2)),
        *(nn.Conv1d(20, 50, 5, padding=2), nn.ReLU(), nn.MaxPool1d(2)),
        *(nn.Flatten(), nn.Linear(3200, 256), nn.ReLU(), nn.Linear(256, 10)),
    )
    network = nn.Sequential(backbone, nn.Linear(10, 9))
    optimizer = torch.optim.Adam(network.parameters(), lr=0.001, fused=True)
    inputs = {
        name: torch.tensor(getattr(features, name), dtype=torch.float32)[:, None]
        for name in ("train", "test", "fan")
    }
    labels = torch.tensor(features.train_labels)
    for _ in track(range(epochs), "training", console=Console(stderr=True)):
        for batch in torch.randperm(len(labels)).split(64):
            optimizer.zero_grad()
            nn.functional.cross_entropy(network(inputs["train"][batch]), labels[batch]).backward()
            optimizer.step()
    with torch.no_grad():
        outputs = {
            name: torch.cat([backbone(b) for b in x.split(256)]) for name, x in inputs.items()
        }
    return features._replace(**{name: rows.double().numpy() for name, rows in outputs.items()})
