"""Finite mixture models from many sites, some of them wrong or hostile."""
