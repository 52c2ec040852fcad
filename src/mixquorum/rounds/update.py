"""One robust EM step: filter the sites' statistics component by component, then maximise."""

from typing import NamedTuple

import numpy as np

from mixquorum.aggregation import Verdict
from mixquorum.aggregation.consensus import Consensus, consensus
from mixquorum.aggregation.noise import Noise
from mixquorum.aggregation.result import measured
from mixquorum.aggregation.weights import pooled_weights
from mixquorum.arrays import Bools, Floats, Ints
from mixquorum.checks import column_label
from mixquorum.families import Tally
from mixquorum.mixture import Mixture
from mixquorum.rounds.replies import Returns
from mixquorum.rounds.units import odd_spreads
from mixquorum.summary import Reason

# Statistics under one shared model scatter as sampling noise does, however much components overlap.
ALIKE = 1.5
# One unusual row can carry an honest site's second moments this far, and it belongs in the fit.
_GRACE = 50.0
_MOST_TAILS = 0.1  # of the sites, in any one component; or one site, if there are eight


class Update(NamedTuple):
    """Where a mixture goes next, and the finding on every site's part in that."""

    mixture: Mixture
    returns: Returns
    finding: Consensus  # each field of shape (u, K)
    weights_kept: Bools  # (u, K)
    spreads: Floats  # (u, d) one, except where a column seems to be in another unit
    n_rows: float  # the rows that were counted

    @property
    def support(self) -> Ints:
        """For each component, the sites that bear it out. A rare one may leave some empty."""
        returns, weights = self.returns, self.mixture.weights
        holds = self.finding.kept & (returns.shares >= weights / 10)
        explained = (self.finding.kept | returns.empty) & (weights * returns.rows[:, None] < 5)
        support: Ints = (holds | explained).sum(axis=0) * (weights * self.n_rows >= 0.5)
        return support

    @property
    def scatter(self) -> float:
        """The median distance of what was kept, where sampling noise alone gives 1."""
        kept = self.finding.kept
        return float(np.median(self.finding.distances[kept])) if kept.any() else np.inf

    def verdicts(
        self, site: int, order: Ints, columns: tuple[str, ...] | None
    ) -> tuple[Verdict, ...]:
        """One site's verdicts, for the components in the given order."""
        finding = Consensus(*(field[site] for field in self.finding))
        outcomes = [(reason, "") for reason in finding.reasons()]
        parts = finding.counted / np.maximum(
            self.returns.shares[site] * self.returns.rows[site], 1e-300
        )
        for k in np.flatnonzero(finding.kept & (parts < 0.5)):
            outcomes[k] = Reason.KEPT, f"it counted for only {parts[k]:.0%} of its rows"
        for column in np.flatnonzero(self.spreads[site] != 1)[:1]:
            name, factor = column_label(columns, int(column)), self.spreads[site, column]
            why = f"column {name} has {factor:.2g} times the other sites' spread; check its unit"
            outcomes = [(Reason.SITE_TOO_FAR, why)] * len(outcomes)
        for k in np.flatnonzero(self.returns.empty[site]):
            outcomes[k] = Reason.NO_ROWS, ""
        for k in np.flatnonzero(~self.returns.valid[site]):
            outcomes[k] = Reason.INVALID_COMPONENT, "no rows could give these statistics"
        return tuple(
            Verdict(
                outcomes[k][0],
                group,
                measured(finding.distances[k]),
                measured(finding.thresholds[k]),
                bool(self.weights_kept[site, k]),
                outcomes[k][1],
            )
            for group, k in enumerate(order)
        )


def robust_step(mixture: Mixture, returns: Returns, quorum: int, covariance_type: str) -> Update:
    """The M-step on the statistics that agree. With all of them kept, it is pooled EM's step."""
    sizes = returns.shares * returns.rows[:, None]
    holding = returns.valid & ~returns.empty
    finding = _judge(mixture, returns, sizes, holding, quorum)
    spreads = odd_spreads(mixture, returns, finding.kept, quorum)
    suspect = (spreads != 1).any(axis=1)
    if len(suspect) - suspect.sum() < quorum:
        spreads = np.ones(spreads.shape)
    elif suspect.any():
        finding = _judge(mixture, returns, sizes, holding & ~suspect[:, None], quorum)
    finding = _admit_tails(finding, returns.shares)
    kept, counted = finding.kept, finding.counted
    accepted = np.where(kept, returns.shares, 0.0)
    # A site's rows count as far as those of its kept components did.
    site_rows = counted.sum(axis=1) / np.maximum(accepted.sum(axis=1), 1e-300)
    site_rows[(accepted * returns.rows[:, None]).sum(axis=1) < 0.5] = 0
    absent = accepted < mixture.weights / 10
    pooled = pooled_weights(accepted, absent, returns.rows, site_rows, mixture.weights, quorum)
    # Too few sites cannot move a component: attackers could be most of them.
    counted = counted * ((kept | returns.empty).sum(axis=0) >= min(quorum, len(kept)))
    averages = np.einsum("uk,ukp->kp", counted, returns.averages)
    averages /= np.maximum(counted.sum(axis=0), 1e-300)[:, None]
    n_rows = max(float(site_rows.sum()), 1.0)
    counts = pooled.weights * n_rows
    tally = Tally(np.nan, counts, counts[:, None] * averages)
    components = mixture.components
    updated = components.maximize(tally, components.pooled_penalty(tally, covariance_type))
    if any(updated.faults(updated.parameters, strict=True)):
        updated = components
    return Update(
        Mixture.from_masses(counts, updated), returns, finding, pooled.kept, spreads, n_rows
    )


def _admit_tails(finding: Consensus, shares: Floats) -> Consensus:
    """Give a say to the few odd shapes of sites that are otherwise sound.

    Among sites that differ such a shape is most likely a heavy tail, and ignoring it is costly.
    Pulled in to the threshold, it does no more than any site that passed could do.
    """
    sound = (finding.kept * shares).sum(axis=1, keepdims=True) >= 0.5
    tails = sound & (finding.pulled_in > 0)
    tails &= tails.sum(axis=0) <= max(_MOST_TAILS * len(shares), len(shares) >= 8)
    return finding._replace(
        kept=finding.kept | tails, counted=finding.counted + tails * finding.pulled_in
    )


def _judge(
    mixture: Mixture, returns: Returns, sizes: Floats, holding: Bools, quorum: int
) -> Consensus:
    finding = Consensus.blank(*sizes.shape)
    noise = Noise(mixture.n_features, ALIKE, _GRACE)
    for k, holders in enumerate(holding.T):
        if holders.any():
            judged = consensus(returns.averages[holders, k], sizes[holders, k], quorum, noise)
            finding.fill((holders, k), judged)
    return finding
