"""The fishermen's game, derived from a model's equations."""
