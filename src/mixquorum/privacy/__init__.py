"""Differential privacy at a site. docs/privacy.md states the guarantee and argues for it."""

from mixquorum.privacy.budget import Privacy

__all__ = ["Privacy"]
