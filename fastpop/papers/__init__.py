"""The five papers' tables and figures, recomputed through the public functions."""
