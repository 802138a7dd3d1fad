"""Maps: a grid, a function from a tile to arrays, and a final pass that joins the tiles."""
