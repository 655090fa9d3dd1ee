"""The runner's side of the Snakemake workflow."""
