"""Questions that need no grid: trajectories and equilibria."""
