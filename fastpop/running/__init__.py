"""Grids, their tiles, and the threads that work through them."""

from collections.abc import Callable

Progress = Callable[[int, int], None]
"""Called with the work that is done, and all of it."""
