"""Find the attractor that a trajectory reaches, tell attractors apart, and follow them."""
