"""Both ends of the wire. Every engine carries the same bytes, so all give the same model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from mixquorum.io.messages import decode_message, decode_request, encode_message
from mixquorum.local.passes import Rows
from mixquorum.local.policy import Policy
from mixquorum.rounds import Answers
from mixquorum.rounds.site import answer, guarded_answer
from mixquorum.summary import Fault, Reason


class SiteData(NamedTuple):
    """A site's rows, checked by `local.fit.check_site`, and their columns' names."""

    rows: Rows
    columns: tuple[str, ...] | None


# Gives a site's rows each time that they are needed, so they need not stay in memory.
Loader = Callable[[], SiteData]


def serve(data: SiteData, request: bytes, policy: Policy | None = None) -> bytes:
    """At a site: the encoded answer to an encoded request."""
    asked = data.rows, data.columns, decode_request(request), None
    return encode_message(guarded_answer(*asked, policy).message if policy else answer(*asked))


def collect(request: bytes, names: Sequence[str], replies: Sequence[bytes | Fault]) -> Answers:
    """At the server: the replies under the names that the transport knows their senders by."""
    messages = [
        replace(reply if isinstance(reply, Fault) else decode_message(reply), site=name)
        for name, reply in zip(names, replies, strict=True)
    ]
    received = sum(len(reply) for reply in replies if not isinstance(reply, Fault))
    return Answers(messages, len(request) * len(names), received)


def failure(error: BaseException | str) -> Fault:
    """The fault of a site that broke down."""
    detail = error if isinstance(error, str) else f"{type(error).__name__}: {error}"
    return Fault(Reason.FAILED, detail[:500])


def overdue(timeout: float | None) -> Fault:
    """The fault of a site that missed the round's deadline."""
    return Fault(Reason.TIMED_OUT, f"it did not answer within {timeout or 0:g} s (--timeout)")
