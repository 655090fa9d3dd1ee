# What `snakemake` runs if it is given no other config. Paths are relative to this file's folder.
# To scan your own data, put `alignments` in place of `example`; docs/config.md has every key.
example: true
model: example/neutral.mod
subtree:
  - primates
features: example/features.bed
