"""Reference values from the code of Zhang, Tan and Chen (DFMR) and from the R package MixSim."""

import json
from pathlib import Path

import mixquorum as mq


def reference(name):
    return json.loads((Path(__file__).parent / f"{name}.json").read_text())


def as_mixture(fields):
    return mq.Mixture(fields["weights"], mq.Gaussian(fields["means"], fields["covariances"]))
