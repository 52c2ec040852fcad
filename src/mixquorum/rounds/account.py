"""The verdicts and the findings of a later round."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from mixquorum.aggregation import SiteVerdict, Verdict
from mixquorum.aggregation.account import (
    column_name,
    fault_findings,
    loss_findings,
    weight_findings,
)
from mixquorum.aggregation.result import measured, site_name
from mixquorum.aggregation.turnout import left_out
from mixquorum.arrays import Bools
from mixquorum.checks import column_label
from mixquorum.findings import Finding, Kind
from mixquorum.judging import NAMED, Diagnosis, Judgement
from mixquorum.rounds.places import Placed
from mixquorum.summary import Fault, Reason, Statistics

_FAULTS = {
    Kind.UNIT: "has {size:.2g} times the other sites' spread; check its unit",
    Kind.OFFSET: "is off by {size:+.3g}",
    Kind.STUCK: "is stuck at {size:.6g}",
    Kind.SWAPPED: "is swapped with column {other}",
    Kind.SWAPPED_LABELS: "has two of its labels swapped",
}


@dataclass(frozen=True, eq=False)
class Account:
    """The best candidate's judgement, told by message and by the answer's numbers."""

    placed: Placed
    outcomes: Sequence[Statistics | Fault]
    senders: Sequence[int]  # the message behind each of the judgement's sites
    columns: tuple[str, ...] | None

    @property
    def _judgement(self) -> Judgement:
        return self.placed.update.judgement

    @cached_property
    def _elsewhere(self) -> Bools:
        """The sites that hold only clusters without a place."""
        held, order, size = (
            self._judgement.held & self._judgement.kept,
            self.placed.order,
            self.placed.size,
        )
        return np.asarray(held[:, order[size:]].any(axis=1) & ~held[:, order[:size]].any(axis=1))

    @cached_property
    def sites(self) -> tuple[SiteVerdict, ...]:
        """A verdict on every message, in the order given."""
        judgement, chosen = self._judgement, self.placed.order[: self.placed.size]
        returns = judgement.returns
        dropped = np.where(judgement.coordinated, Reason.COORDINATED, Reason.TOO_FAR).astype(object)
        reasons = np.where(judgement.kept, Reason.KEPT, dropped)
        passed = ~judgement.coordinated & (judgement.distances <= judgement.thresholds)
        reasons[judgement.rejected[:, None] & passed] = Reason.SITE_TOO_FAR
        reasons[[site for site, fault in judgement.faults.items() if fault.decisive]] = (
            Reason.SITE_TOO_FAR
        )
        reasons[~returns.valid] = Reason.INVALID_COMPONENT
        reasons[(returns.sizes == 0) & returns.valid] = Reason.NO_ROWS
        # What only spills over from a site's other clusters is no fault, used or not.
        reasons[
            ~(judgement.kept | judgement.held | judgement.rejected[:, None]) & returns.valid
        ] = Reason.NO_ROWS
        reasons[self._elsewhere] = Reason.UNMATCHED
        if returns.kept_back is not None:
            reasons[returns.kept_back] = Reason.WITHHELD
        measures = (
            judgement.distances,
            judgement.thresholds,
            judgement.weights.kept,
            judgement.held,
            judgement.influence,
        )
        tables = [table[:, chosen].tolist() for table in (reasons, *measures)]
        shares, offsets = returns.shares[:, chosen].tolist(), judgement.within.offsets.tolist()
        verdicts = {}
        for site, index in enumerate(self.senders):
            fault = judgement.faults.get(site)
            components = tuple(
                Verdict(
                    Reason(reason),
                    group,
                    measured(distance),
                    measured(limit),
                    weight_kept,
                    self._detail(Reason(reason), influence, fault),
                    held,
                    influence if reason == Reason.KEPT else 1.0,
                )
                for group, (reason, distance, limit, weight_kept, held, influence) in enumerate(
                    zip(*(table[site] for table in tables), strict=True)
                )
            )
            reply = self.outcomes[index]
            assert isinstance(reply, Statistics)
            verdicts[index] = SiteVerdict(
                reply.site,
                int(reply.n_samples),
                components,
                None,
                "",
                tuple(shares[site]),
                tuple(offsets[site]),
            )
        return tuple(
            SiteVerdict.set_aside(o.site, o.reason, o.detail, len(chosen))
            if isinstance(o, Fault)
            else verdicts[index]
            for index, o in enumerate(self.outcomes)
        )

    def _detail(self, reason: Reason, influence: float, fault: Diagnosis | None) -> str:
        if reason is Reason.INVALID_COMPONENT:
            return "no rows could give these statistics"
        if fault and reason is not Reason.NO_ROWS:
            other = column_label(self.columns, fault.other_column or 0)
            what = _FAULTS[fault.kind].format(size=fault.size, other=other)
            return f"column {column_label(self.columns, fault.column)} {what}"
        pulled = reason is Reason.KEPT and influence < 1 / NAMED
        return f"it counted for only {influence:.0%} of its rows" if pulled else ""

    def names(self, sites: Sequence[int]) -> tuple[str, ...]:
        """The names of some of the judgement's sites, in the order of their messages."""
        indices = sorted(self.senders[site] for site in sites)
        return tuple(site_name(self.outcomes[index].site, index) for index in indices)

    def findings(self, quorum: int, n_voters: int) -> Iterator[Finding]:
        """All that the judgement shows."""
        judgement, chosen = self._judgement, self.placed.order[: self.placed.size]
        faults = {self.senders[site]: fault for site, fault in judgement.faults.items()}
        yield from left_out(self.sites, quorum)
        yield from fault_findings(faults, self.sites, self.columns)
        yield from self._holders(n_voters)
        camp = judgement.within.agreement.camp[0] | (judgement.parts.camp.mean(axis=0) > 0.5)
        if camp.any():
            yield Finding(
                Kind.CAMPS, self.names(np.flatnonzero(camp).tolist()), details={"n_sites": n_voters}
            )
        if (placed := float(judgement.weights.weights[chosen].sum())) < 0.5:
            yield Finding(Kind.LITTLE_SHARED, size=placed)
        squares = (
            (judgement.within.agreement.scores[0] ** 2)
            .reshape(len(self.senders), 2, -1)
            .max(axis=1)
        )
        worst = {
            index: column_name(self.columns, int(row.argmax()))
            for index, row, excess in zip(
                self.senders, squares, judgement.within.agreement.excess[0], strict=True
            )
            if excess > 1
        }
        yield from loss_findings(
            self.sites, {*faults, *compress(self.senders, self._elsewhere)}, worst
        )
        yield from weight_findings(self.sites, self.senders, judgement.weights, chosen, n_voters)

    def _holders(self, n_voters: int) -> Iterator[Finding]:
        """The components that no majority holds, with or without a place."""
        judgement, mixture = self._judgement, self.placed.update.mixture
        for number, k in enumerate(self.placed.order.tolist()):
            holders = np.flatnonzero((judgement.held & judgement.kept)[:, k]).tolist()
            details: dict[str, object] = {"n_sites": n_voters}
            if number >= self.placed.size:
                kind = Kind.UNPLACED
                details["place"] = mixture.components.column_moments()[0][k].tolist()
            elif not judgement.shared[k]:
                kind = Kind.MINORITY
                details["support"] = len(holders) / n_voters or None
            elif not judgement.majority[k]:
                kind = Kind.ADMITTED
            else:
                continue
            yield Finding(
                kind, self.names(holders), None, number, float(mixture.weights[k]), details
            )
