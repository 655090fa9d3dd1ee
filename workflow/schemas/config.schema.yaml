$schema: https://json-schema.org/draft/2020-12/schema
description: An sphscan config. Made by `make schema`.
type: object
additionalProperties: false
properties:
  alignments:
    description: alignment files or URLs, plain or compressed, whose format is detected from their content
    type: array
    items:
      type: string
  model:
    description: the neutral model, a PHAST .mod file
    type: string
  chromosome_models:
    description: a model for the chromosomes that match a name or a shell pattern; the first match wins
    type: object
    additionalProperties:
      type: string
  tree:
    description: 'in place of a model: a topology to fit one on, from a Newick, NEXUS, .mod or HAL file, or a MAF'
    type: string
  outgroup:
    description: root the tree on the branch to these species
    type: array
    items:
      type: string
  sites:
    description: fit on the sites of this BED, GFF or other annotation
    type: string
  site_types:
    description: fit only on sites of this feature type
    type: array
    items:
      type: string
  fourfold:
    description: fit on the fourfold-degenerate sites of this GFF3, GTF, BED12 or genePred file
    type: string
  subst_mod:
    description: the substitution model to fit; GTR is REV
    type: string
    enum:
    - JC69
    - HKY85
    - REV
    - SSREV
    - GTR
    - HKY
    - JC
    default: REV
  gamma_categories:
    description: the number of gamma rate categories; 1 means no gamma
    type: integer
    minimum: 1
    maximum: 64
    default: 1
  max_fit_sites:
    description: fit on at most this many sites
    type: integer
    minimum: 1
    maximum: 1000000000
    default: 1000000
  reference:
    description: the species whose coordinates the results have; by default that of the first row, but HAL has none
    type: string
  duplicates:
    description: which base counts when a species has several rows in a block, or copies in a HAL file
    type: string
    enum:
    - mask
    - first
    - last
    - consensus
    default: mask
  rename:
    description: the tree's name for a species of the alignment, or a file with those two columns
    type: object
    additionalProperties:
      type: string
  exclude:
    description: treat these species or clades as missing; an excluded reference still gives the coordinates
    type: array
    items:
      type: string
  keep:
    description: treat all but these species or clades as missing
    type: array
    items:
      type: string
  regions:
    description: scan only these chromosomes or 0-based, half-open ranges, or the regions in a BED file
    type: array
    items:
      type: string
  positions:
    description: scan only these ranges, 1-based and closed as in a browser, or the ranges in a file
    type: array
    items:
      type: string
  mask:
    description: use no base in the intervals of this BED, GFF or other annotation, such as repeats or a blacklist
    type: string
  mask_lowercase:
    description: use no base at which the reference is in lower case
    type: boolean
    default: false
  chromosome_aliases:
    description: a table with one chromosome's alternative names on each line, such as UCSC's chromAlias
    type: string
  tables_from:
    description: whether tables of features, sites or regions count from 0 or 1, if their header does not say
    type: integer
    minimum: 0
    maximum: 1
  no_index:
    description: ignore indexes, and read the whole alignment to find the regions
    type: boolean
    default: false
  features:
    description: also test each feature of this BED, GFF, genePred or VCF file, or table
    type: string
  feature_types:
    description: test only features of this type
    type: array
    items:
      type: string
  group_by:
    description: test the parts of each transcript or gene together, or each alignment file as one feature
    type: string
    enum:
    - transcript
    - gene
    - file
  variants:
    description: annotate this VCF or BCF with constraint and ancestral alleles, and give each sample's genetic
      load
    type: string
  subtree:
    description: also test the clade under the names' common ancestor, with the branch above it
    type: array
    items:
      type: string
  branches:
    description: also test the branches above the names
    type: array
    items:
      type: string
  clades:
    description: also test the names' clades together, each with the branch above it
    type: array
    items:
      type: string
  window:
    description: the length of a window, at most 1,000 steps
    type: integer
    minimum: 1
    maximum: 1000000
    default: 10
  step:
    description: windows start at multiples of this
    type: integer
    minimum: 1
    maximum: 1000000
    default: 5
  method:
    description: 'the test: Dhar and Minin''s modified SPH test, a score test, or one of phyloP''s'
    type: string
    enum:
    - sph
    - score
    - sph-original
    - lrt
    - gerp
    default: sph
  tail:
    description: 'how sph gets p-values: from three cumulants, or by the paper''s normal approximation'
    type: string
    enum:
    - skew
    - normal
    default: skew
  null_file:
    description: reuse an earlier run's null.json, so that a region scanned alone gets the genome's scores and rate
    type: string
  seed:
    description: the random seed
    type: integer
    minimum: 0
    maximum: 9223372036854775807
    default: 1
  background:
    description: test segments and adjusted scores against the local neutral rate, or the model's rate
    type: string
    enum:
    - local
    - none
    default: local
  no_segments:
    description: skip the segments and the adjusted scores
    type: boolean
    default: false
  no_clean:
    description: keep the stretches that look misaligned in segments and adjusted scores
    type: boolean
    default: false
  no_cpg:
    description: do not allow for the mutation rate of CpG in segments and adjusted scores
    type: boolean
    default: false
  fdr:
    description: the false discovery rate of segments, and of the cutoffs for sites, windows and features
    type: number
    exclusiveMinimum: 0
    exclusiveMaximum: 1
    default: 0.05
  assembly:
    description: the genome's name in a browser, for tracks/hub.txt; by default, the reference's name
    type: string
  tables_only:
    description: write no tracks and no report
    type: boolean
    default: false
  chunk_size:
    description: reference bases in each job; results do not depend on it
    type: integer
    minimum: 1
    maximum: 1000000000000
    default: 50000000
  out:
    description: the folder for the results
    type: string
    default: results
  threads:
    description: the maximum number of threads for a job; results do not depend on it
    type: integer
    minimum: 1
    maximum: 4096
  remove_work:
    description: remove work/ once the run has succeeded; a rerun then starts afresh
    type: boolean
    default: false
  example:
    description: 'in place of alignments: simulate the example''s'
    type: boolean
    default: false
