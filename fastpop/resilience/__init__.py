"""Answers from a basin map: how safe a state is, and what tips it."""
