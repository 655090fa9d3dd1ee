"""The search for conserved and accelerated segments. `stats.segments` has its statistics."""
