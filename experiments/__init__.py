"""The paper's experiments. Run one from the repository's root: `python -m experiments.anchor`."""
