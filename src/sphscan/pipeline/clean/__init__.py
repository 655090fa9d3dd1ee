"""Sets misaligned stretches aside. `stats.misalignment` has the test."""
