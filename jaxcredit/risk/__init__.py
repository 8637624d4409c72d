"""Greeks, hedges and tail measures."""
