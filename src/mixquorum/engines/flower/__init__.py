"""Sites as Flower SuperNodes, for rows that cannot leave their owners."""

from mixquorum.engines.flower.client import client_app
from mixquorum.engines.flower.server import server_app
from mixquorum.engines.flower.sites import connect

__all__ = ["client_app", "connect", "server_app"]
