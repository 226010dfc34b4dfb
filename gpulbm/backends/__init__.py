"""Where and how the populations are advanced, in lattice units."""
