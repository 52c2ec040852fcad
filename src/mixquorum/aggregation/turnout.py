"""Who took part: whether that is enough for an answer, and what the user should hear about it."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from mixquorum.aggregation.consensus import MOST_SHARE
from mixquorum.aggregation.pool import Method
from mixquorum.aggregation.result import SiteVerdict, site_name
from mixquorum.aggregation.screening import CONFLICT, count_voters
from mixquorum.checks import listing, printable
from mixquorum.errors import NoQuorumError, TooFewRowsError
from mixquorum.summary import Fault, Reason


def check_turnout(outcomes: Sequence[object], method: Method) -> tuple[str, ...]:
    """Raise if too few messages are usable. Return doubts where only a few could decide."""
    faults = [(i, fault) for i, fault in enumerate(outcomes) if isinstance(fault, Fault)]
    usable, voters = len(outcomes) - len(faults), count_voters(outcomes)
    if usable >= method.quorum(voters):
        return tuple(_thin_turnout([fault for _, fault in faults], usable, method.quorum(voters)))
    if not voters:
        raise TooFewRowsError(f"No site can fit the mixture. {printable(faults[0][1].detail)}")
    causes = Counter(fault.reason for _, fault in faults)
    index, example = next(pair for pair in faults if pair[1].reason == causes.most_common()[0][0])
    message = (
        f"Only {usable} of {voters} sites sent a usable message, and {method.quorum(voters)} are "
        f"needed ({', '.join(f'{count} {reason}' for reason, count in causes.most_common())}). "
        f"For example, {printable(site_name(example.site, index))}: "
        f"{printable(example.detail).rstrip('.')}. Mend those sites, or leave them out."
    )
    if 2 * usable < voters:
        raise NoQuorumError(message)
    return (message,)


def _thin_turnout(faults: Sequence[Fault], usable: int, quorum: int) -> Iterator[str]:
    contested = sorted({str(fault.site) for fault in faults if fault.detail == CONFLICT})
    if usable - len(contested) < quorum:
        yield (
            f"Different messages share the names {listing(contested)}, and the other sites are no "
            "quorum. Remove the stale or forged ones, so that each site has one."
        )
    abstainers = sum(fault.reason is Reason.TOO_FEW_ROWS for fault in faults)
    if abstainers >= usable:
        yield (
            f"{abstainers} sites had too few rows to take part, which left the answer to {usable}. "
            "Run more rounds (--max-rounds), in which any site with a row has a say."
        )


def left_out(sites: Sequence[SiteVerdict], quorum: int) -> tuple[str, ...]:
    """A doubt where the sites of which nothing was used could be a quorum of their own."""
    count = sum(not (site.reason or site.used) for site in sites)
    if count < quorum:
        return ()
    return (
        f"Nothing was used from {count} sites, and {quorum} make a quorum, so they may hold "
        "components that this model lacks. Try a larger K, or fit them on their own.",
    )


def site_warnings(sites: Sequence[SiteVerdict], n_voters: int) -> tuple[str, ...]:
    """What the user should hear about whole sites. None of it makes the result untrusted."""
    notes = []
    if n_voters < 3:
        notes.append("With fewer than three sites no fault can be tolerated.")
    names = [site_name(site.site, index) for index, site in enumerate(sites)]
    aside = [f"{n} ({s.reason})" for n, s in zip(names, sites, strict=True) if s.reason]
    if aside:
        notes.append(f"Set aside {len(aside)} of {len(sites)} messages: {listing(aside)}.")
    unused = [n for n, s in zip(names, sites, strict=True) if not (s.reason or s.used)]
    if unused:
        notes.append(
            f"Nothing from {len(unused)} of {len(sites)} sites agreed with the rest: "
            f"{listing(unused)}. Check their units. If the sites are pieces of a table that is "
            "sorted by cluster, deal its rows afresh (--shuffle)."
        )
    rows = np.array([float(site.n_samples or 0) * site.used for site in sites])
    overruled = np.array([any(v.kept and not v.weight_kept for v in s.components) for s in sites])
    outweighed = overruled | (rows > rows.sum() / 2) & (n_voters > 4)
    share = rows[outweighed].sum() / max(rows.sum(), 1)
    if share > max(MOST_SHARE, 2 * outweighed.mean()):
        notes.append(
            f"{listing([names[i] for i in np.flatnonzero(outweighed)])} claim {share:.0%} of the "
            "rows but count for less, since no minority may outweigh the other sites. If every "
            "site is sound, deal the rows afresh (--shuffle) for the pooled fit."
        )
    return tuple(notes)
