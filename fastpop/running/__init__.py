"""Grids, their tiles, and the threads that work through them."""
