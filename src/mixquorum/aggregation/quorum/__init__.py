"""Quorum: one vote per site, no anchor, and thresholds that follow the sites' own scatter."""

from mixquorum.aggregation.quorum.method import Quorum

__all__ = ["Quorum"]
