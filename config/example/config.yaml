# What `sphscan run --example` scans: 300,000 simulated bases of 30 mammals, with planted elements.
example: true
model: neutral.mod
subtree:
  - primates
features: features.bed
