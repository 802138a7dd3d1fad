"""Typed results: what they hold, how they are stored, and how they read in words."""
