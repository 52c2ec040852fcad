"""The two apps that Flower runs. Both come ready with mixquorum."""

from mixquorum.engines.flower import client_app, server_app

__all__ = ["client_app", "server_app"]
