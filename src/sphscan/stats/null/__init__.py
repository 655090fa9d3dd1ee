"""The null distribution of a column's statistics, as a function of its gaps."""
