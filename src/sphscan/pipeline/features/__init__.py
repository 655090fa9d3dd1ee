"""The tests of the user's features."""
