"""Find the sites at which two labels of one column have changed places."""

from collections.abc import Iterator, Mapping

import numpy as np

from mixquorum.arrays import Floats
from mixquorum.families import Family
from mixquorum.families.mixed import Mixed, parts
from mixquorum.families.slots import Slots
from mixquorum.findings import Kind
from mixquorum.judging import alarms
from mixquorum.judging.faults import Diagnosis
from mixquorum.judging.returns import Returns
from mixquorum.judging.scatter import median

# What a swap must mend of a site's misfit. It never mends all, since the swapped labels have
# also sent some rows to the wrong components.
_MENDED = 2 / 3

# A site's components, the rows in each, and each column's share of cells that are present.
Fit = tuple[Family, Floats, Floats]


def with_swaps(
    faults: Mapping[int, Diagnosis], components: Family, returns: Returns
) -> dict[int, Diagnosis]:
    """The faults of a later round, once the columns of categories have had their say."""
    if (categories := parts(components)[1]) is None:
        return dict(faults)
    averages = returns.averages
    own = components.unwoven(averages)[1] if isinstance(components, Mixed) else averages
    shares = categories.observed_shares(own)
    if returns.observed is not None:  # a missing cell was counted as its expectation
        missing = 1 - returns.observed[:, ~components.numeric][:, None, categories.slots.owners]
        shares = shares - missing * categories.probabilities
    counts = returns.sizes[..., None] * np.where(shares > 1e-9, shares, 0.0)
    return of_numbers(faults, components) | _swapped(components, categories.slots, counts)


def first_swaps(components: Family, fits: Mapping[int, Fit]) -> dict[int, Diagnosis]:
    """The swaps in the sites' own fits, each part of which counts toward the nearest component."""
    if (categories := parts(components)[1]) is None:
        return {}
    slots, senders = categories.slots, list(fits)
    counts = np.zeros((len(fits), len(components), len(slots)))
    for table, (own, rows, observed) in zip(counts, fits.values(), strict=True):
        cells = rows[:, None] * observed[~components.numeric][slots.owners]
        np.add.at(table, own.kl(components).argmin(axis=1), cells * own.parameters["probabilities"])
    return {senders[site]: fault for site, fault in _swapped(components, slots, counts).items()}


def of_numbers(faults: Mapping[int, Diagnosis], components: Family) -> dict[int, Diagnosis]:
    """The faults that make sense: labels have no unit or offset, but can change columns."""
    numeric = components.numeric
    return {
        site: fault
        for site, fault in faults.items()
        if numeric[fault.column] == (fault.other_column is None or numeric[fault.other_column])
    }


def _swapped(components: Family, slots: Slots, counts: Floats) -> dict[int, Diagnosis]:
    """The sites whose `counts`, shape (u, K, T), are like the others' once two labels are swapped.

    The median site is the standard, so the answer holds even if the model has believed them.
    """
    found: dict[int, list[tuple[float, Diagnosis]]] = {}
    columns = np.flatnonzero(~components.numeric).tolist()
    for column, labels, start in zip(columns, slots.labels, slots.starts, strict=False):
        if len(labels) > 1:
            for site, gain, a, b in _swaps(counts[..., start : start + len(labels)], len(slots)):
                fault = Diagnosis(Kind.SWAPPED_LABELS, column, None, labels=(labels[a], labels[b]))
                found.setdefault(site, []).append((gain, fault))
    # Where many columns seem swapped, it is rather the components that have changed places.
    most = max(1, components.n_features // 3)
    return {
        site: max(own, key=lambda one: one[0])[1] for site, own in found.items() if len(own) <= most
    }


def _swaps(counts: Floats, n_slots: int) -> Iterator[tuple[int, float, int, int]]:
    """For one column: a site, what its best swap gains in log-likelihood, and the two labels."""
    rows = counts.sum(axis=2, keepdims=True)
    shares, present = counts / np.maximum(rows, 1e-300), rows >= 1
    sizes, n_labels = rows.sum(axis=(1, 2)), counts.shape[2]
    if (sizes >= 1).sum() < 3:
        return
    # Half a row for each label, so that one stray cell is no proof of anything.
    usual = median(shares.swapaxes(0, 1), present.swapaxes(0, 1))[:, 0]
    usual = usual + 0.5 / np.maximum(median(rows.swapaxes(0, 1), present.swapaxes(0, 1))[:, 0], 1)
    logs = np.log(usual / usual.sum(axis=1, keepdims=True))
    misfits = (counts * (np.log(np.maximum(shares, 1e-300)) - logs)).sum(axis=(1, 2))
    # Sampling gives half a unit for each free share. Sites that differ add some for each row.
    by_chance = len(logs) * (n_labels - 1) / 2
    per_row = np.median(np.maximum(misfits - by_chance, 0)[sizes >= 1] / sizes[sizes >= 1])
    expected = by_chance + per_row * sizes
    # By Markov's inequality, a likelihood ratio passes exp(t) with a chance below exp(-t).
    needed = (alarms.EVIDENCE + np.log(n_slots * n_labels)) * expected / by_chance
    for site in np.flatnonzero(misfits > needed).tolist():
        fits = counts[site].T @ logs
        gains = fits + fits.T - np.add.outer(fits.diagonal(), fits.diagonal())
        a, b = sorted(divmod(int(gains.argmax()), n_labels))
        # A site that lacks a label which is common elsewhere has merged two, or is stuck on one.
        held, due = counts[site][:, [b, a]].sum(axis=0), rows[site, :, 0] @ np.exp(logs[:, [a, b]])
        lacking = ((held < 0.5) & (due > alarms.EVIDENCE)).any()
        mends = gains[a, b] >= _MENDED * (misfits[site] - expected[site])
        if gains[a, b] > needed[site] and mends and not lacking:
            yield site, float(gains[a, b]), a, b
