"""What a site lets leave: rules on small counts, differential privacy, or both."""

from mixquorum.local.policy.disclosure import Disclosure
from mixquorum.local.policy.outgoing import Outgoing
from mixquorum.local.policy.terms import Policy

__all__ = ["Disclosure", "Outgoing", "Policy"]
