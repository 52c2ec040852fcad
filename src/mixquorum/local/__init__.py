"""Rows to a summary: starts and penalized EM."""

from mixquorum.local.fit import fit_local

__all__ = ["fit_local"]
