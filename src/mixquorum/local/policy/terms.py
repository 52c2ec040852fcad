"""The one way out of a site that has a policy: check, then pay, then make the message."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from mixquorum import limits
from mixquorum.checks import check_count
from mixquorum.errors import InputError
from mixquorum.local.passes import Rows
from mixquorum.local.policy import private
from mixquorum.local.policy.disclosure import Disclosure
from mixquorum.local.policy.outgoing import Outgoing, declined
from mixquorum.local.policy.withholding import Fitter, Tallier, limited_statistics, limited_summary
from mixquorum.local.settings import FitSettings
from mixquorum.mixture import Mixture
from mixquorum.privacy.budget import Allowance, Privacy

_SHARED = (
    "A ledger is one site's, and lasts across fits. For other rows, use another; in Python, a new "
    "{} or another site name."
)
_NO_BUDGET = declined("its privacy budget is spent", _SHARED.format("Privacy"))
_NO_REQUESTS = declined(
    "it has answered all the requests that it may", _SHARED.format("Disclosure")
)


@dataclass(frozen=True)
class Policy:
    """A site's own terms. Nothing in a request can change them. With neither, it is false."""

    disclosure: Disclosure | None = None
    privacy: Privacy | None = None
    most_rounds: int | None = None  # where the same user has cut the rounds short
    paid: Allowance | Outgoing | None = None  # where one ledger has paid for all the sites

    def __post_init__(self) -> None:
        for name, kind in (("disclosure", Disclosure), ("privacy", Privacy)):
            if not isinstance(value := getattr(self, name), kind | None):
                raise InputError(f"{name} must be a {kind.__name__} or None, got {value!r}.")

    def __bool__(self) -> bool:
        return bool(self.disclosure or self.privacy)

    def within(self, max_rounds: int | Literal["auto"]) -> "Policy":
        """The terms for a fit whose user allows so many rounds, over which the budget is spread."""
        if max_rounds == "auto":
            return self
        return replace(self, most_rounds=check_count("max_rounds", max_rounds, limits.MAX_ROWS))

    def check(self, asked: FitSettings | Sequence[Mixture]) -> None:
        """Refuse a request that these terms cannot answer, whatever the rows are."""
        if self.privacy:
            private.check_request(asked)

    def pay(self, first: bool, site: str | None) -> Allowance | Outgoing:
        """Enter a first or a later message in the ledgers, or decline."""
        if self.paid is not None:
            return self.paid
        if self.disclosure and not self.disclosure._admits(site):
            return _NO_REQUESTS
        if not self.privacy:
            return Allowance(0.0, 0)
        caps = self.most_rounds, self.disclosure.max_requests if self.disclosure else None
        return self.privacy._pay(first, site, min(filter(None, caps), default=None)) or _NO_BUDGET

    def rehearsed(self) -> "Policy":
        """Terms under which a site makes all its checks, and then sends nothing."""
        return replace(self, paid=declined("it was only asked to check its rows"))

    def summary(
        self,
        rows: Rows,
        columns: tuple[str, ...] | None,
        site: str | None,
        settings: FitSettings,
        fit: Fitter,
    ) -> Outgoing:
        """The first message. `fit` makes the summary that a site without a policy would send."""
        self.check(settings)
        if settings.init and settings.init.n_features != (d := rows.values.shape[1]):
            raise InputError(f"init has {settings.init.n_features} columns and the rows have {d}.")
        source = self.privacy and private.source_of(rows, columns, self.privacy)
        if isinstance(paid := self.pay(True, site), Outgoing):
            return paid.signed(site=site)
        if self.privacy and source:
            sent = private.summary(source, settings, self.privacy, paid, self.disclosure)
        else:
            sent = limited_summary(rows, settings, self.disclosure or Disclosure(1), fit)
        return sent.signed(site=site, columns=columns)

    def statistics(
        self,
        rows: Rows,
        columns: tuple[str, ...] | None,
        site: str | None,
        mixtures: Sequence[Mixture],
        order: Sequence[int],
        tally: Tallier,
    ) -> Outgoing:
        """A later message. `order` has the place among `columns` of each of the mixtures'."""
        self.check(mixtures)
        source = self.privacy and private.source_of(rows, columns, self.privacy).in_columns(order)
        if isinstance(paid := self.pay(False, site), Outgoing):
            return paid.signed(site=site)
        if self.privacy and source:
            sent = private.statistics(source, mixtures, self.privacy, paid, self.disclosure)
        else:
            rules = self.disclosure or Disclosure(1)
            sent = limited_statistics(rows.in_columns(order), mixtures, rules, tally)
        return sent.signed(site=site)
