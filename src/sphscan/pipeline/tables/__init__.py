"""The result tables and BED files: their columns, writing them and reading them back."""
