"""Sites on the workers of a Dask cluster. The rows stay there, and only messages travel."""

from mixquorum.engines.dask.scoring import apply, log_likelihood
from mixquorum.engines.dask.sites import connect

__all__ = ["apply", "connect", "log_likelihood"]
