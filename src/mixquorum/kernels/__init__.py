"""Compiled passes over rows. Importing any module here, though not this one, imports Numba."""
