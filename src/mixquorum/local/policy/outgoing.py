"""A message on its way out, with what only its sender hears about it."""

from dataclasses import replace
from typing import Any, NamedTuple

from mixquorum.summary import Fault, Reason, Statistics, Summary


class Outgoing(NamedTuple):
    """`notes` are for the site's owner, and are never sent."""

    message: Summary | Statistics | Fault
    notes: tuple[str, ...] = ()

    def signed(self, **names: Any) -> "Outgoing":
        """With those of the given fields that its kind of message has."""
        own = {field: value for field, value in names.items() if hasattr(self.message, field)}
        return self._replace(message=replace(self.message, **own))


def declined(why: str, remedy: str = "") -> Outgoing:
    """A site's word that it will not answer. `why` is sent, so it must hold nothing of the rows."""
    return Outgoing(Fault(Reason.DECLINED, why), (f"The site declines: {why}. {remedy}".strip(),))
