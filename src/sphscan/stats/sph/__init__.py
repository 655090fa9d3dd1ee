"""The tests with a simulated null: the modified SPH tests, and the score test."""
