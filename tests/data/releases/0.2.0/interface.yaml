names:
  SNAKEFILE: null
  Count:
    substitutions: {place: 0, default: '''all'''}
    subtree: {place: null, default: None}
    branches: {place: null, default: None}
  Count.substitutions: null
  Dwell:
    states: {place: 0, default: required}
    subtree: {place: null, default: None}
    branches: {place: null, default: None}
  Dwell.states: null
  Histories:
    model: {place: 0, default: required}
    categories: {place: 1, default: required}
    node_states: {place: 2, default: required}
    substitutions: {place: 3, default: required}
  Histories.categories: null
  Histories.node_states: null
  Histories.substitutions: null
  Histories.total:
    self: {place: 0, default: required}
    of: {place: 1, default: 'Count(substitutions=''all'', subtree=None, branches=None)'}
  InputError:
    cause: {place: 0, default: required}
    path: {place: 1, default: None}
    line: {place: 2, default: None}
  Model:
    tree: {place: 0, default: required}
    rate_matrix: {place: 1, default: required}
    root_frequencies: {place: null, default: None}
    states: {place: null, default: None}
    category_rates: {place: null, default: '(1.0,)'}
    category_weights: {place: null, default: None}
  Model.category_rates: null
  Model.n_states: null
  Model.scaled:
    self: {place: 0, default: required}
    factor: {place: 1, default: required}
  Model.states: null
  NullMoments:
    mean: {place: 0, default: required}
    covariance: {place: 1, default: required}
    standard_error: {place: 2, default: required}
    prior_covariance: {place: 3, default: required}
    expected_posterior_covariance: {place: 4, default: required}
  NullMoments.covariance: null
  NullMoments.expected_posterior_covariance: null
  NullMoments.mean: null
  NullMoments.prior_covariance: null
  NullMoments.standard_error: null
  RateTest:
    ppp_var: {place: 0, default: required}
    ppp_disp: {place: 1, default: required}
    samples: {place: 2, default: required}
    n_discarded: {place: 3, default: required}
  RateTest.n_discarded: null
  RateTest.ppp_disp: null
  RateTest.ppp_var: null
  RateTest.samples: null
  Results:
    folder: {place: 0, default: required}
  Results.features:
    self: {place: 0, default: required}
    test: {place: 1, default: '''all'''}
    region: {place: 2, default: None}
  Results.plot:
    self: {place: 0, default: required}
    region: {place: 1, default: required}
    out: {place: 2, default: None}
  Results.segments:
    self: {place: 0, default: required}
    test: {place: 1, default: '''all'''}
    region: {place: 2, default: None}
  Results.sites:
    self: {place: 0, default: required}
    region: {place: 1, default: None}
  Results.summary: null
  Results.windows:
    self: {place: 0, default: required}
    test: {place: 1, default: '''all'''}
    region: {place: 2, default: None}
  Tree:
    parents: {place: 0, default: required}
    lengths: {place: 1, default: required}
    names: {place: 2, default: required}
  Tree.lengths: null
  Tree.n_nodes: null
  Tree.n_tips: null
  Tree.node_names: null
  Tree.parents: null
  Tree.scaled:
    self: {place: 0, default: required}
    factor: {place: 1, default: required}
  Tree.tip_names: null
  __version__: null
  count_distribution:
    model: {place: 0, default: required}
    of: {place: null, default: 'Count(substitutions=''all'', subtree=None, branches=None)'}
  covariance:
    model: {place: 0, default: required}
    alignment: {place: 1, default: None}
    between: {place: null, default: required}
    threads: {place: null, default: '1'}
  fit:
    tree: {place: 0, default: required}
    alignments: {place: 1, default: required}
    out: {place: 2, default: None}
    progress: {place: null, default: 'False'}
    settings: {place: 4, default: required}
  gamma_rates:
    alpha: {place: 0, default: required}
    categories: {place: 1, default: '4'}
  gtr:
    tree: {place: 0, default: required}
    exchangeabilities: {place: 1, default: required}
    frequencies: {place: 2, default: required}
    category_rates: {place: null, default: '(1.0,)'}
  hky85:
    tree: {place: 0, default: required}
    kappa: {place: 1, default: required}
    frequencies: {place: 2, default: required}
    category_rates: {place: null, default: '(1.0,)'}
  jc69:
    tree: {place: 0, default: required}
    category_rates: {place: null, default: '(1.0,)'}
  moments:
    model: {place: 0, default: required}
    alignment: {place: 1, default: None}
    of: {place: null, default: 'Count(substitutions=''all'', subtree=None, branches=None)'}
    order: {place: null, default: '2'}
    kind: {place: null, default: '''cumulant'''}
    threads: {place: null, default: '1'}
  null_moments:
    model: {place: 0, default: required}
    of: {place: null, default: 'Count(substitutions=''all'', subtree=None, branches=None)'}
    replicates: {place: null, default: '100000'}
    seed: {place: null, default: '1'}
    threads: {place: null, default: '1'}
  open_results:
    folder: {place: 0, default: required}
  parse_newick:
    text: {place: 0, default: required}
    default_length: {place: null, default: None}
    path: {place: null, default: None}
    first_line: {place: null, default: '1'}
  rate_test:
    alignment: {place: 0, default: required}
    trees: {place: null, default: required}
    params: {place: null, default: required}
    burnin: {place: null, default: None}
    gamma_categories: {place: null, default: '4'}
    seed: {place: null, default: '1'}
    threads: {place: null, default: '1'}
  read_model:
    path: {place: 0, default: required}
  sample_histories:
    model: {place: 0, default: required}
    alignment: {place: 1, default: None}
    draws: {place: null, default: '1'}
    seed: {place: null, default: '1'}
  scan:
    model: {place: 0, default: required}
    alignments: {place: 1, default: required}
    out: {place: 2, default: '''results'''}
    progress: {place: null, default: 'False'}
    settings: {place: 4, default: required}
  simulate_alignment:
    model: {place: 0, default: required}
    n_columns: {place: 1, default: required}
    seed: {place: null, default: '1'}
keywords:
  scan: [assembly, background, branches, chromosome_aliases, chromosome_models, chunk_size, clades, duplicates,
    example, exclude, fdr, feature_types, features, fourfold, gamma_categories, group_by, keep, max_fit_sites, method,
    no_index, no_segments, null_file, outgroup, positions, reference, regions, remove_work, rename, seed, site_types,
    sites, step, subst_mod, subtree, tables_from, tables_only, tail, threads, tree, window]
  fit: [chromosome_aliases, duplicates, exclude, fourfold, gamma_categories, keep, max_fit_sites, no_index, outgroup,
    positions, reference, regions, rename, seed, site_types, sites, subst_mod, tables_from, threads]
commands:
  run:
    -h: {takes_a_value: false, required: false}
    --help: {takes_a_value: false, required: false}
    CONFIG: {takes_a_value: true, required: false}
    --example: {takes_a_value: false, required: false}
    --out: {takes_a_value: true, required: false}
    --cores: {takes_a_value: true, required: false}
    --debug: {takes_a_value: false, required: false}
  init:
    -h: {takes_a_value: false, required: false}
    --help: {takes_a_value: false, required: false}
    DIR: {takes_a_value: true, required: false}
    --debug: {takes_a_value: false, required: false}
  scan:
    -h: {takes_a_value: false, required: false}
    --help: {takes_a_value: false, required: false}
    MODEL: {takes_a_value: true, required: false}
    ALIGNMENT: {takes_a_value: true, required: false}
    --chromosome-model: {takes_a_value: true, required: false}
    --reference: {takes_a_value: true, required: false}
    --duplicates: {takes_a_value: true, required: false}
    --rename: {takes_a_value: true, required: false}
    --exclude: {takes_a_value: true, required: false}
    --keep: {takes_a_value: true, required: false}
    --regions: {takes_a_value: true, required: false}
    --positions: {takes_a_value: true, required: false}
    --chromosome-aliases: {takes_a_value: true, required: false}
    --tables-from: {takes_a_value: true, required: false}
    --no-index: {takes_a_value: false, required: false}
    --features: {takes_a_value: true, required: false}
    --feature-type: {takes_a_value: true, required: false}
    --group-by: {takes_a_value: true, required: false}
    --subtree: {takes_a_value: true, required: false}
    --branches: {takes_a_value: true, required: false}
    --clades: {takes_a_value: true, required: false}
    --window: {takes_a_value: true, required: false}
    --step: {takes_a_value: true, required: false}
    --method: {takes_a_value: true, required: false}
    --tail: {takes_a_value: true, required: false}
    --null: {takes_a_value: true, required: false}
    --seed: {takes_a_value: true, required: false}
    --background: {takes_a_value: true, required: false}
    --no-segments: {takes_a_value: false, required: false}
    --fdr: {takes_a_value: true, required: false}
    --assembly: {takes_a_value: true, required: false}
    --tables-only: {takes_a_value: false, required: false}
    --chunk-size: {takes_a_value: true, required: false}
    --out: {takes_a_value: true, required: true}
    --threads: {takes_a_value: true, required: false}
    --remove-work: {takes_a_value: false, required: false}
    --debug: {takes_a_value: false, required: false}
  plot:
    -h: {takes_a_value: false, required: false}
    --help: {takes_a_value: false, required: false}
    DIR: {takes_a_value: true, required: false}
    REGION: {takes_a_value: true, required: false}
    --close-up: {takes_a_value: true, required: false}
    --out: {takes_a_value: true, required: false}
    --debug: {takes_a_value: false, required: false}
  tree:
    -h: {takes_a_value: false, required: false}
    --help: {takes_a_value: false, required: false}
    MODEL: {takes_a_value: true, required: false}
    --debug: {takes_a_value: false, required: false}
  fit:
    -h: {takes_a_value: false, required: false}
    --help: {takes_a_value: false, required: false}
    TREE: {takes_a_value: true, required: false}
    ALIGNMENT: {takes_a_value: true, required: false}
    --out: {takes_a_value: true, required: true}
    --outgroup: {takes_a_value: true, required: false}
    --sites: {takes_a_value: true, required: false}
    --site-type: {takes_a_value: true, required: false}
    --fourfold: {takes_a_value: true, required: false}
    --subst-mod: {takes_a_value: true, required: false}
    --gamma-categories: {takes_a_value: true, required: false}
    --max-fit-sites: {takes_a_value: true, required: false}
    --reference: {takes_a_value: true, required: false}
    --duplicates: {takes_a_value: true, required: false}
    --rename: {takes_a_value: true, required: false}
    --exclude: {takes_a_value: true, required: false}
    --keep: {takes_a_value: true, required: false}
    --regions: {takes_a_value: true, required: false}
    --positions: {takes_a_value: true, required: false}
    --chromosome-aliases: {takes_a_value: true, required: false}
    --tables-from: {takes_a_value: true, required: false}
    --no-index: {takes_a_value: false, required: false}
    --seed: {takes_a_value: true, required: false}
    --threads: {takes_a_value: true, required: false}
    --debug: {takes_a_value: false, required: false}
  index:
    -h: {takes_a_value: false, required: false}
    --help: {takes_a_value: false, required: false}
    FILE: {takes_a_value: true, required: false}
    --spacing: {takes_a_value: true, required: false}
    --debug: {takes_a_value: false, required: false}
  simulate:
    -h: {takes_a_value: false, required: false}
    --help: {takes_a_value: false, required: false}
    MODEL: {takes_a_value: true, required: false}
    --out: {takes_a_value: true, required: true}
    --length: {takes_a_value: true, required: false}
    --chromosomes: {takes_a_value: true, required: false}
    --reference: {takes_a_value: true, required: false}
    --gaps: {takes_a_value: false, required: false}
    --template: {takes_a_value: true, required: false}
    --rho: {takes_a_value: true, required: false}
    --drift: {takes_a_value: true, required: false}
    --subtree: {takes_a_value: true, required: false}
    --branches: {takes_a_value: true, required: false}
    --clades: {takes_a_value: true, required: false}
    --lambda: {takes_a_value: true, required: false}
    --plant: {takes_a_value: true, required: false}
    --truth: {takes_a_value: true, required: false}
    --seed: {takes_a_value: true, required: false}
    --debug: {takes_a_value: false, required: false}
  moments:
    -h: {takes_a_value: false, required: false}
    --help: {takes_a_value: false, required: false}
    MODEL: {takes_a_value: true, required: false}
    ALIGNMENT: {takes_a_value: true, required: false}
    --subtree: {takes_a_value: true, required: false}
    --branches: {takes_a_value: true, required: false}
    --count: {takes_a_value: true, required: false}
    --dwell: {takes_a_value: true, required: false}
    --order: {takes_a_value: true, required: false}
    --threads: {takes_a_value: true, required: false}
    --debug: {takes_a_value: false, required: false}
  rate-test:
    -h: {takes_a_value: false, required: false}
    --help: {takes_a_value: false, required: false}
    ALIGNMENT: {takes_a_value: true, required: false}
    --trees: {takes_a_value: true, required: true}
    --params: {takes_a_value: true, required: true}
    --out: {takes_a_value: true, required: true}
    --burnin: {takes_a_value: true, required: false}
    --gamma-categories: {takes_a_value: true, required: false}
    --seed: {takes_a_value: true, required: false}
    --threads: {takes_a_value: true, required: false}
    --debug: {takes_a_value: false, required: false}
  power:
    -h: {takes_a_value: false, required: false}
    --help: {takes_a_value: false, required: false}
    MODEL: {takes_a_value: true, required: false}
    --out: {takes_a_value: true, required: true}
    --subtree: {takes_a_value: true, required: false}
    --branches: {takes_a_value: true, required: false}
    --lengths: {takes_a_value: true, required: false}
    --rho: {takes_a_value: true, required: false}
    --lambda: {takes_a_value: true, required: false}
    --replicates: {takes_a_value: true, required: false}
    --seed: {takes_a_value: true, required: false}
    --threads: {takes_a_value: true, required: false}
    --debug: {takes_a_value: false, required: false}
config_keys:
  alignments:
    type: array
    items: {type: string}
  model: {type: string}
  chromosome_models:
    type: object
    additionalProperties: {type: string}
  tree: {type: string}
  outgroup:
    type: array
    items: {type: string}
  sites: {type: string}
  site_types:
    type: array
    items: {type: string}
  fourfold: {type: string}
  subst_mod:
    type: string
    enum: [JC69, HKY85, REV, SSREV, GTR, HKY, JC]
    default: REV
  gamma_categories: {type: integer, minimum: 1, maximum: 64, default: 1}
  max_fit_sites: {type: integer, minimum: 1, maximum: 1000000000, default: 1000000}
  reference: {type: string}
  duplicates:
    type: string
    enum: [mask, first, last, consensus]
    default: mask
  rename:
    type: object
    additionalProperties: {type: string}
  exclude:
    type: array
    items: {type: string}
  keep:
    type: array
    items: {type: string}
  regions:
    type: array
    items: {type: string}
  positions:
    type: array
    items: {type: string}
  chromosome_aliases: {type: string}
  tables_from: {type: integer, minimum: 0, maximum: 1}
  no_index: {type: boolean, default: false}
  features: {type: string}
  feature_types:
    type: array
    items: {type: string}
  group_by:
    type: string
    enum: [transcript, gene, file]
  subtree:
    type: array
    items: {type: string}
  branches:
    type: array
    items: {type: string}
  clades:
    type: array
    items: {type: string}
  window: {type: integer, minimum: 1, maximum: 1000000, default: 10}
  step: {type: integer, minimum: 1, maximum: 1000000, default: 5}
  method:
    type: string
    enum: [sph, score, sph-original, lrt, gerp]
    default: sph
  tail:
    type: string
    enum: [skew, normal]
    default: skew
  null_file: {type: string}
  seed: {type: integer, minimum: 0, maximum: 9223372036854775807, default: 1}
  background:
    type: string
    enum: [local, none]
    default: local
  no_segments: {type: boolean, default: false}
  fdr: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1, default: 0.05}
  assembly: {type: string}
  tables_only: {type: boolean, default: false}
  chunk_size: {type: integer, minimum: 1, maximum: 1000000000000, default: 50000000}
  out: {type: string, default: results}
  threads: {type: integer, minimum: 1, maximum: 4096}
  remove_work: {type: boolean, default: false}
  example: {type: boolean, default: false}
results:
  gerp/background.parquet: {chrom: string, start: int64, end: int64, background: float}
  gerp/elements/all.accelerated.bed: null
  gerp/elements/all.conserved.bed: null
  gerp/features/all.tsv: {chrom: null, start: null, end: null, name: null, n_sites: null, expected: null, observed: null,
    z: null, conservation: null, acceleration: null, rho: null, rejected_substitutions: null, effect_size: null,
    q_conservation: null, q_acceleration: null}
  gerp/null.json: null
  gerp/segments/all.accelerated.bed: null
  gerp/segments/all.conserved.bed: null
  gerp/segments/all.parquet: {chrom: string, start: int64, end: int64, direction: string, n_sites: int64, expected: double,
    observed: double, effect_size: float, background: float, score: double, q: double}
  gerp/sites/part-000000.parquet: {chrom: string, start: int64, n_species: int32, expected: double, mean: double,
    variance: double, z: float, conservation: float, acceleration: float, rho: float, rejected_substitutions: float}
  gerp/summary.json:
    format_version: null
    versions: {sphscan: null, python: null, numpy: null, numba: null, pyarrow: null}
    settings:
      alignments: null
      model: null
      chromosome_models: {}
      tree: null
      outgroup: null
      sites: null
      site_types: null
      fourfold: null
      subst_mod: null
      gamma_categories: null
      max_fit_sites: null
      reference: null
      duplicates: null
      rename: {}
      exclude: null
      keep: null
      regions: null
      positions: null
      chromosome_aliases: null
      tables_from: null
      no_index: null
      features: null
      feature_types: null
      group_by: null
      subtree: null
      branches: null
      clades: null
      window: null
      step: null
      method: null
      tail: null
      null_file: null
      seed: null
      background: null
      no_segments: null
      fdr: null
      assembly: null
      tables_only: null
      chunk_size: null
    warnings: null
    notes: null
    tests:
      all:
        segments:
          conserved: {count: null, bases: null, strongest: null, n_sites: null, median_length: null, longest: null,
            length_counts: null}
          accelerated: {count: null, bases: null, strongest: null, n_sites: null, median_length: null, longest: null,
            length_counts: null}
        sites:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
        windows:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
        elements:
          conserved:
            count: null
            bases: null
            strongest:
              each: {chrom: null, start: null, end: null, peak: null, total: null}
          accelerated: {count: null, bases: null, strongest: null}
        features:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
    feature_overlaps:
      each: {type: null, n_sites: null, conserved: null, accelerated: null}
    background:
      each: {chromosomes: null, rate: null, dispersion: null, is_borrowed: null, is_local: null, low: null, median: null,
        high: null, standard_error: null}
    fit: null
    'null': null
    model_check:
      each: {chromosomes: null, median_rate: null, fast_rate: null}
    branch_check: null
    account:
      reference_chosen_by: null
      indexed_files: null
      blocks:
        read: null
        kept: null
        skipped: {without_reference: null}
      rows:
        read: null
        kept: null
        skipped: {species_not_in_tree: null, block_without_reference: null, duplicate_species: null}
      bases:
        read: null
        scored: null
        skipped: {outside_regions: null, in_an_earlier_block: null, only_in_further_rows: null, too_few_species: null}
      oddities: {reference_rows_of_wrong_size: null, blocks_beyond_chromosome_end: null, blocks_on_minus_strand: null,
        letters_not_dna: null}
      species:
        rows: {human: null, chimp: null, gibbon: null, mouse: null, rat: null, dog: null, cat: null, cow: null}
        excluded: null
        only_in_tree: null
        only_in_alignment: null
        near_misses: {}
        observed: {human: null, chimp: null, gibbon: null, mouse: null, rat: null, dog: null, cat: null, cow: null}
      features: {n_features: null, without_sites: null}
  gerp/windows/all/part-000000.parquet: {chrom: string, start: int64, end: int64, n_sites: int64, expected: double,
    observed: double, z: float, conservation: float, acceleration: float, rho: float, rejected_substitutions: float}
  lrt/background.parquet: {chrom: string, start: int64, end: int64, background: float}
  lrt/elements/all.accelerated.bed: null
  lrt/elements/all.conserved.bed: null
  lrt/elements/apes.accelerated.bed: null
  lrt/elements/apes.conserved.bed: null
  lrt/features/all.tsv: {chrom: null, start: null, end: null, name: null, n_sites: null, expected: null, observed: null,
    z: null, conservation: null, acceleration: null, rho: null, effect_size: null, q_conservation: null, q_acceleration: null}
  lrt/features/apes.tsv: {chrom: null, start: null, end: null, name: null, n_sites: null, expected: null, observed: null,
    z: null, conservation: null, acceleration: null, rho: null, subtree_scale: null, effect_size: null, q_conservation: null,
    q_acceleration: null, lineage_expected: null, lineage_observed: null, weak_to_strong: null, strong_to_weak: null,
    gc_bias: null, top_branch: null, top_branch_share: null}
  lrt/null.json: null
  lrt/segments/all.accelerated.bed: null
  lrt/segments/all.conserved.bed: null
  lrt/segments/all.parquet: {chrom: string, start: int64, end: int64, direction: string, n_sites: int64, expected: double,
    observed: double, effect_size: float, background: float, score: double, q: double}
  lrt/segments/apes.accelerated.bed: null
  lrt/segments/apes.conserved.bed: null
  lrt/segments/apes.parquet: {chrom: string, start: int64, end: int64, name: string, n_sites: int64, expected: double,
    observed: double, z: float, conservation: float, acceleration: float, rho: float, marginal_conservation: float,
    marginal_acceleration: float, effect_size: float, q_conservation: double, q_acceleration: double, lineage_expected: double,
    lineage_observed: double, weak_to_strong: double, strong_to_weak: double, gc_bias: float, top_branch: string,
    top_branch_share: float}
  lrt/sites/part-000000.parquet: {chrom: string, start: int64, n_species: int32, expected: double, mean: double,
    variance: double, z: float, conservation: float, acceleration: float, rho: float}
  lrt/summary.json:
    format_version: null
    versions: {sphscan: null, python: null, numpy: null, numba: null, pyarrow: null}
    settings:
      alignments: null
      model: null
      chromosome_models: {}
      tree: null
      outgroup: null
      sites: null
      site_types: null
      fourfold: null
      subst_mod: null
      gamma_categories: null
      max_fit_sites: null
      reference: null
      duplicates: null
      rename: {}
      exclude: null
      keep: null
      regions: null
      positions: null
      chromosome_aliases: null
      tables_from: null
      no_index: null
      features: null
      feature_types: null
      group_by: null
      subtree: null
      branches: null
      clades: null
      window: null
      step: null
      method: null
      tail: null
      null_file: null
      seed: null
      background: null
      no_segments: null
      fdr: null
      assembly: null
      tables_only: null
      chunk_size: null
    warnings: null
    notes: null
    tests:
      all:
        segments:
          conserved: {count: null, bases: null, strongest: null, n_sites: null, median_length: null, longest: null,
            length_counts: null}
          accelerated: {count: null, bases: null, strongest: null, n_sites: null, median_length: null, longest: null,
            length_counts: null}
        sites:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
        windows:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
        elements:
          conserved:
            count: null
            bases: null
            strongest:
              each: {chrom: null, start: null, end: null, peak: null, total: null}
          accelerated: {count: null, bases: null, strongest: null}
        features:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
      apes:
        branches: null
        segments:
          conserved:
            count: null
            bases: null
            strongest: null
            n_sites: null
            median_length: null
            longest: null
            length_counts: null
            marked: {}
          accelerated:
            count: null
            bases: null
            strongest: null
            n_sites: null
            median_length: null
            longest: null
            length_counts: null
            marked: {}
        segment_test:
          tested: null
          models:
            each: {chromosomes: null, expected_without: null, conserved_without: null, too_short: null, without_data: null,
              tested: null, longest: null, ratio: null, scatter: null, source: null}
        windows:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
        elements:
          conserved: {count: null, bases: null, strongest: null}
          accelerated: {count: null, bases: null, strongest: null}
        features:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
    feature_overlaps:
      each: {type: null, n_sites: null, conserved: null, accelerated: null}
    background:
      each: {chromosomes: null, rate: null, dispersion: null, is_borrowed: null, is_local: null, low: null, median: null,
        high: null, standard_error: null}
    fit: null
    'null': null
    model_check:
      each: {chromosomes: null, median_rate: null, fast_rate: null}
    branch_check: null
    account:
      reference_chosen_by: null
      indexed_files: null
      blocks:
        read: null
        kept: null
        skipped: {without_reference: null}
      rows:
        read: null
        kept: null
        skipped: {species_not_in_tree: null, block_without_reference: null, duplicate_species: null}
      bases:
        read: null
        scored: null
        skipped: {outside_regions: null, in_an_earlier_block: null, only_in_further_rows: null, too_few_species: null}
      oddities: {reference_rows_of_wrong_size: null, blocks_beyond_chromosome_end: null, blocks_on_minus_strand: null,
        letters_not_dna: null}
      species:
        rows: {human: null, chimp: null, gibbon: null, mouse: null, rat: null, dog: null, cat: null, cow: null}
        excluded: null
        only_in_tree: null
        only_in_alignment: null
        near_misses: {}
        observed: {human: null, chimp: null, gibbon: null, mouse: null, rat: null, dog: null, cat: null, cow: null}
      features: {n_features: null, without_sites: null}
  lrt/windows/all/part-000000.parquet: {chrom: string, start: int64, end: int64, n_sites: int64, expected: double,
    observed: double, z: float, conservation: float, acceleration: float, rho: float}
  lrt/windows/apes/part-000000.parquet: {chrom: string, start: int64, end: int64, n_sites: int64, expected: double,
    observed: double, z: float, conservation: float, acceleration: float, rho: float, subtree_scale: float}
  power/power-all-by-length.png: null
  power/power-all.png: null
  power/power-conditional-by-length.png: null
  power/power-conditional.png: null
  power/power-marginal.png: null
  power/power.parquet: {test: string, method: string, rho: double, subtree_scale: double, length: int64, level: double,
    conservation_rate: double, acceleration_rate: double}
  rate-test/discrepancies.png: null
  rate-test/samples.parquet: {generation: int64, t_var_observed: double, t_disp_observed: double, t_var_predicted: double,
    t_disp_predicted: double}
  rate-test/summary.json:
    format_version: null
    version: null
    ppp_var: null
    ppp_disp: null
    n_samples: null
    n_discarded: null
    settings: {alignment: null, trees: null, params: null, burnin: null, gamma_categories: null, seed: null}
    warnings: null
  sph/background.parquet: {chrom: string, start: int64, end: int64, background: float}
  sph/elements/all.accelerated.bed: null
  sph/elements/all.conserved.bed: null
  sph/elements/apes.accelerated.bed: null
  sph/elements/apes.conserved.bed: null
  sph/features/all.tsv: {chrom: null, start: null, end: null, name: null, n_sites: null, expected: null, observed: null,
    z: null, conservation: null, acceleration: null, effect_size: null, q_conservation: null, q_acceleration: null}
  sph/features/apes.tsv: {chrom: null, start: null, end: null, name: null, n_sites: null, expected: null, observed: null,
    z: null, conservation: null, acceleration: null, rho: null, marginal_conservation: null, marginal_acceleration: null,
    effect_size: null, q_conservation: null, q_acceleration: null, lineage_expected: null, lineage_observed: null,
    weak_to_strong: null, strong_to_weak: null, gc_bias: null, top_branch: null, top_branch_share: null}
  sph/null.json: null
  sph/segments/all.accelerated.bed: null
  sph/segments/all.conserved.bed: null
  sph/segments/all.parquet: {chrom: string, start: int64, end: int64, direction: string, n_sites: int64, expected: double,
    observed: double, effect_size: float, background: float, score: double, q: double}
  sph/segments/apes.accelerated.bed: null
  sph/segments/apes.conserved.bed: null
  sph/segments/apes.parquet: {chrom: string, start: int64, end: int64, name: string, n_sites: int64, expected: double,
    observed: double, z: float, conservation: float, acceleration: float, rho: float, marginal_conservation: float,
    marginal_acceleration: float, effect_size: float, q_conservation: double, q_acceleration: double, lineage_expected: double,
    lineage_observed: double, weak_to_strong: double, strong_to_weak: double, gc_bias: float, top_branch: string,
    top_branch_share: float}
  sph/sites/part-000000.parquet: {chrom: string, start: int64, n_species: int32, expected: double, mean: double,
    variance: double, z: float, conservation: float, acceleration: float}
  sph/summary.json:
    format_version: null
    versions: {sphscan: null, python: null, numpy: null, numba: null, pyarrow: null}
    settings:
      alignments: null
      model: null
      chromosome_models: {}
      tree: null
      outgroup: null
      sites: null
      site_types: null
      fourfold: null
      subst_mod: null
      gamma_categories: null
      max_fit_sites: null
      reference: null
      duplicates: null
      rename: {}
      exclude: null
      keep: null
      regions: null
      positions: null
      chromosome_aliases: null
      tables_from: null
      no_index: null
      features: null
      feature_types: null
      group_by: null
      subtree: null
      branches: null
      clades: null
      window: null
      step: null
      method: null
      tail: null
      null_file: null
      seed: null
      background: null
      no_segments: null
      fdr: null
      assembly: null
      tables_only: null
      chunk_size: null
    warnings: null
    notes: null
    tests:
      all:
        segments:
          conserved: {count: null, bases: null, strongest: null, n_sites: null, median_length: null, longest: null,
            length_counts: null}
          accelerated: {count: null, bases: null, strongest: null, n_sites: null, median_length: null, longest: null,
            length_counts: null}
        sites:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
        windows:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
        elements:
          conserved: {count: null, bases: null, strongest: null}
          accelerated: {count: null, bases: null, strongest: null}
        features:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
      apes:
        branches: null
        segments:
          conserved:
            count: null
            bases: null
            strongest: null
            n_sites: null
            median_length: null
            longest: null
            length_counts: null
            marked: {}
          accelerated:
            count: null
            bases: null
            strongest: null
            n_sites: null
            median_length: null
            longest: null
            length_counts: null
            marked: {}
        segment_test:
          tested: null
          models:
            each: {chromosomes: null, expected_without: null, conserved_without: null, too_short: null, without_data: null,
              tested: null, longest: null, ratio: null, scatter: null, source: null}
        windows:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
          marginal_conservation: {tested: null, significant: null, cutoff: null}
          marginal_acceleration: {tested: null, significant: null, cutoff: null}
        elements:
          conserved: {count: null, bases: null, strongest: null}
          accelerated: {count: null, bases: null, strongest: null}
        features:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
    feature_overlaps:
      each: {type: null, n_sites: null, conserved: null, accelerated: null}
    background:
      each: {chromosomes: null, rate: null, dispersion: null, is_borrowed: null, is_local: null, low: null, median: null,
        high: null, standard_error: null}
    fit: null
    'null':
      each: {chromosomes: null, test: null, simulated_columns: null, gap_patterns: null, commonest_pattern_species: null,
        prior_variance: null, expected_posterior_variance: null, standard_error: null, held_out_error_median: null,
        held_out_error_95: null}
    model_check:
      each: {chromosomes: null, median_rate: null, fast_rate: null}
    branch_check: null
    account:
      reference_chosen_by: null
      indexed_files: null
      blocks:
        read: null
        kept: null
        skipped: {without_reference: null}
      rows:
        read: null
        kept: null
        skipped: {species_not_in_tree: null, block_without_reference: null, duplicate_species: null}
      bases:
        read: null
        scored: null
        skipped: {outside_regions: null, in_an_earlier_block: null, only_in_further_rows: null, too_few_species: null}
      oddities: {reference_rows_of_wrong_size: null, blocks_beyond_chromosome_end: null, blocks_on_minus_strand: null,
        letters_not_dna: null}
      species:
        rows: {human: null, chimp: null, gibbon: null, mouse: null, rat: null, dog: null, cat: null, cow: null}
        excluded: null
        only_in_tree: null
        only_in_alignment: null
        near_misses: {}
        observed: {human: null, chimp: null, gibbon: null, mouse: null, rat: null, dog: null, cat: null, cow: null}
      features: {n_features: null, without_sites: null}
  sph/windows/all/part-000000.parquet: {chrom: string, start: int64, end: int64, n_sites: int64, expected: double,
    observed: double, z: float, conservation: float, acceleration: float}
  sph/windows/apes/part-000000.parquet: {chrom: string, start: int64, end: int64, n_sites: int64, expected: double,
    observed: double, z: float, conservation: float, acceleration: float, rho: float, marginal_conservation: float,
    marginal_acceleration: float}
  sph-original/background.parquet: {chrom: string, start: int64, end: int64, background: float}
  sph-original/elements/all.accelerated.bed: null
  sph-original/elements/all.conserved.bed: null
  sph-original/elements/apes.accelerated.bed: null
  sph-original/elements/apes.conserved.bed: null
  sph-original/features/all.tsv: {chrom: null, start: null, end: null, name: null, n_sites: null, expected: null,
    observed: null, z: null, conservation: null, acceleration: null, effect_size: null, q_conservation: null, q_acceleration: null}
  sph-original/features/apes.tsv: {chrom: null, start: null, end: null, name: null, n_sites: null, expected: null,
    observed: null, z: null, conservation: null, acceleration: null, marginal_conservation: null, marginal_acceleration: null,
    effect_size: null, q_conservation: null, q_acceleration: null, lineage_expected: null, lineage_observed: null,
    weak_to_strong: null, strong_to_weak: null, gc_bias: null, top_branch: null, top_branch_share: null}
  sph-original/null.json: null
  sph-original/segments/all.accelerated.bed: null
  sph-original/segments/all.conserved.bed: null
  sph-original/segments/all.parquet: {chrom: string, start: int64, end: int64, direction: string, n_sites: int64,
    expected: double, observed: double, effect_size: float, background: float, score: double, q: double}
  sph-original/segments/apes.accelerated.bed: null
  sph-original/segments/apes.conserved.bed: null
  sph-original/segments/apes.parquet: {chrom: string, start: int64, end: int64, name: string, n_sites: int64, expected: double,
    observed: double, z: float, conservation: float, acceleration: float, rho: float, marginal_conservation: float,
    marginal_acceleration: float, effect_size: float, q_conservation: double, q_acceleration: double, lineage_expected: double,
    lineage_observed: double, weak_to_strong: double, strong_to_weak: double, gc_bias: float, top_branch: string,
    top_branch_share: float}
  sph-original/sites/part-000000.parquet: {chrom: string, start: int64, n_species: int32, expected: double, mean: double,
    variance: double, z: float, conservation: float, acceleration: float}
  sph-original/summary.json:
    format_version: null
    versions: {sphscan: null, python: null, numpy: null, numba: null, pyarrow: null}
    settings:
      alignments: null
      model: null
      chromosome_models: {}
      tree: null
      outgroup: null
      sites: null
      site_types: null
      fourfold: null
      subst_mod: null
      gamma_categories: null
      max_fit_sites: null
      reference: null
      duplicates: null
      rename: {}
      exclude: null
      keep: null
      regions: null
      positions: null
      chromosome_aliases: null
      tables_from: null
      no_index: null
      features: null
      feature_types: null
      group_by: null
      subtree: null
      branches: null
      clades: null
      window: null
      step: null
      method: null
      tail: null
      null_file: null
      seed: null
      background: null
      no_segments: null
      fdr: null
      assembly: null
      tables_only: null
      chunk_size: null
    warnings: null
    notes: null
    tests:
      all:
        segments:
          conserved: {count: null, bases: null, strongest: null, n_sites: null, median_length: null, longest: null,
            length_counts: null}
          accelerated: {count: null, bases: null, strongest: null, n_sites: null, median_length: null, longest: null,
            length_counts: null}
        sites:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
        windows:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
        elements:
          conserved: {count: null, bases: null, strongest: null}
          accelerated: {count: null, bases: null, strongest: null}
        features:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
      apes:
        branches: null
        segments:
          conserved:
            count: null
            bases: null
            strongest: null
            n_sites: null
            median_length: null
            longest: null
            length_counts: null
            marked: {}
          accelerated:
            count: null
            bases: null
            strongest: null
            n_sites: null
            median_length: null
            longest: null
            length_counts: null
            marked: {}
        segment_test:
          tested: null
          models:
            each: {chromosomes: null, expected_without: null, conserved_without: null, too_short: null, without_data: null,
              tested: null, longest: null, ratio: null, scatter: null, source: null}
        windows:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
          marginal_conservation: {tested: null, significant: null, cutoff: null}
          marginal_acceleration: {tested: null, significant: null, cutoff: null}
        elements:
          conserved: {count: null, bases: null, strongest: null}
          accelerated: {count: null, bases: null, strongest: null}
        features:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
    feature_overlaps:
      each: {type: null, n_sites: null, conserved: null, accelerated: null}
    background:
      each: {chromosomes: null, rate: null, dispersion: null, is_borrowed: null, is_local: null, low: null, median: null,
        high: null, standard_error: null}
    fit: null
    'null': null
    model_check:
      each: {chromosomes: null, median_rate: null, fast_rate: null}
    branch_check: null
    account:
      reference_chosen_by: null
      indexed_files: null
      blocks:
        read: null
        kept: null
        skipped: {without_reference: null}
      rows:
        read: null
        kept: null
        skipped: {species_not_in_tree: null, block_without_reference: null, duplicate_species: null}
      bases:
        read: null
        scored: null
        skipped: {outside_regions: null, in_an_earlier_block: null, only_in_further_rows: null, too_few_species: null}
      oddities: {reference_rows_of_wrong_size: null, blocks_beyond_chromosome_end: null, blocks_on_minus_strand: null,
        letters_not_dna: null}
      species:
        rows: {human: null, chimp: null, gibbon: null, mouse: null, rat: null, dog: null, cat: null, cow: null}
        excluded: null
        only_in_tree: null
        only_in_alignment: null
        near_misses: {}
        observed: {human: null, chimp: null, gibbon: null, mouse: null, rat: null, dog: null, cat: null, cow: null}
      features: {n_features: null, without_sites: null}
  sph-original/windows/all/part-000000.parquet: {chrom: string, start: int64, end: int64, n_sites: int64, expected: double,
    observed: double, z: float, conservation: float, acceleration: float}
  sph-original/windows/apes/part-000000.parquet: {chrom: string, start: int64, end: int64, n_sites: int64, expected: double,
    observed: double, z: float, conservation: float, acceleration: float, marginal_conservation: float, marginal_acceleration: float}
  moments: {column: null, mean: null, variance: null, cumulant_3: null, covariance_with_all: null}
segments_and_hub:
  background.parquet: {chrom: string, start: int64, end: int64, background: float}
  segments/all.accelerated.bed: null
  segments/all.conserved.bed: null
  segments/all.parquet: {chrom: string, start: int64, end: int64, direction: string, n_sites: int64, expected: double,
    observed: double, effect_size: float, background: float, score: double, q: double}
  segments/apes.accelerated.bed: null
  segments/apes.conserved.bed: null
  segments/apes.parquet: {chrom: string, start: int64, end: int64, name: string, n_sites: int64, expected: double,
    observed: double, z: float, conservation: float, acceleration: float, rho: float, marginal_conservation: float,
    marginal_acceleration: float, effect_size: float, q_conservation: double, q_acceleration: double, lineage_expected: double,
    lineage_observed: double, weak_to_strong: double, strong_to_weak: double, gc_bias: float, top_branch: string,
    top_branch_share: float}
  tracks/background.bw: null
  tracks/hub.txt: {segments.all.conserved.bb: bigBed, segments.all.accelerated.bb: bigBed, segments.apes.conserved.bb: bigBed,
    segments.apes.accelerated.bb: bigBed, sites.bw: bigWig, windows.all.bw: bigWig, windows.apes.bw: bigWig, background.bw: bigWig}
  tracks/segments.all.accelerated.bb: {chrom: 0 string, chromStart: 1 uint, chromEnd: 2 uint, name: 3 string, score: 4
      uint, strand: '5 char[1]', n_sites: 6 uint, expected: 7 float, observed: 8 float, effect_size: 9 float, q: 10
      double, background: 11 float}
  tracks/segments.all.conserved.bb: {chrom: 0 string, chromStart: 1 uint, chromEnd: 2 uint, name: 3 string, score: 4
      uint, strand: '5 char[1]', n_sites: 6 uint, expected: 7 float, observed: 8 float, effect_size: 9 float, q: 10
      double, background: 11 float}
  tracks/segments.apes.accelerated.bb: {chrom: 0 string, chromStart: 1 uint, chromEnd: 2 uint, name: 3 string, score: 4
      uint, strand: '5 char[1]', n_sites: 6 uint, expected: 7 float, observed: 8 float, effect_size: 9 float, q: 10
      double, gc_bias: 11 float, top_branch: 12 string, top_branch_share: 13 float}
  tracks/segments.apes.conserved.bb: {chrom: 0 string, chromStart: 1 uint, chromEnd: 2 uint, name: 3 string, score: 4
      uint, strand: '5 char[1]', n_sites: 6 uint, expected: 7 float, observed: 8 float, effect_size: 9 float, q: 10
      double, gc_bias: 11 float, top_branch: 12 string, top_branch_share: 13 float}
  tracks/sites.bw: null
  tracks/windows.all.bw: null
  tracks/windows.apes.bw: null
  summary.json:
    format_version: null
    versions: {sphscan: null, python: null, numpy: null, numba: null, pyarrow: null}
    settings:
      alignments: null
      model: null
      chromosome_models: {}
      tree: null
      outgroup: null
      sites: null
      site_types: null
      fourfold: null
      subst_mod: null
      gamma_categories: null
      max_fit_sites: null
      reference: null
      duplicates: null
      rename: {}
      exclude: null
      keep: null
      regions: null
      positions: null
      chromosome_aliases: null
      tables_from: null
      no_index: null
      features: null
      feature_types: null
      group_by: null
      subtree: null
      branches: null
      clades: null
      window: null
      step: null
      method: null
      tail: null
      null_file: null
      seed: null
      background: null
      no_segments: null
      fdr: null
      assembly: null
      tables_only: null
      chunk_size: null
    warnings: null
    notes: null
    tests:
      all:
        segments:
          conserved:
            count: null
            bases: null
            strongest:
              each: {chrom: null, start: null, end: null, score: null, q: null, effect_size: null, background: null}
            n_sites: null
            median_length: null
            longest: null
            length_counts: null
          accelerated:
            count: null
            bases: null
            strongest:
              each: {chrom: null, start: null, end: null, score: null, q: null, effect_size: null, background: null}
            n_sites: null
            median_length: null
            longest: null
            length_counts: null
        sites:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
        windows:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
        elements:
          conserved:
            count: null
            bases: null
            strongest:
              each: {chrom: null, start: null, end: null, peak: null, total: null}
          accelerated:
            count: null
            bases: null
            strongest:
              each: {chrom: null, start: null, end: null, peak: null, total: null}
        features:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
      apes:
        branches: null
        segments:
          conserved:
            count: null
            bases: null
            strongest:
              each: {chrom: null, start: null, end: null, score: null, q: null, expected: null, observed: null,
                lineage_expected: null, lineage_observed: null, weak_to_strong: null, strong_to_weak: null, gc_bias: null,
                top_branch: null, top_branch_share: null, marks: null}
            n_sites: null
            median_length: null
            longest: null
            length_counts: null
            marked: {}
          accelerated:
            count: null
            bases: null
            strongest:
              each: {chrom: null, start: null, end: null, score: null, q: null, expected: null, observed: null,
                lineage_expected: null, lineage_observed: null, weak_to_strong: null, strong_to_weak: null, gc_bias: null,
                top_branch: null, top_branch_share: null, marks: null}
            n_sites: null
            median_length: null
            longest: null
            length_counts: null
            marked: {}
        segment_test:
          tested: null
          models:
            each: {chromosomes: null, expected_without: null, conserved_without: null, too_short: null, without_data: null,
              tested: null, longest: null, ratio: null, scatter: null, source: null}
        windows:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
          marginal_conservation: {tested: null, significant: null, cutoff: null}
          marginal_acceleration: {tested: null, significant: null, cutoff: null}
        elements:
          conserved: {count: null, bases: null, strongest: null}
          accelerated:
            count: null
            bases: null
            strongest:
              each: {chrom: null, start: null, end: null, peak: null, total: null}
        features:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
    feature_overlaps:
      each: {type: null, n_sites: null, conserved: null, accelerated: null}
    background:
      each: {chromosomes: null, rate: null, dispersion: null, is_borrowed: null, is_local: null, low: null, median: null,
        high: null, standard_error: null}
    fit: null
    'null':
      each: {chromosomes: null, test: null, simulated_columns: null, gap_patterns: null, commonest_pattern_species: null,
        prior_variance: null, expected_posterior_variance: null, standard_error: null, held_out_error_median: null,
        held_out_error_95: null}
    model_check:
      each: {chromosomes: null, median_rate: null, fast_rate: null}
    branch_check:
      each:
        chromosomes: null
        n_sites: null
        lineages:
          apes: {ratio: null, standard_error: null}
        branches:
          each: {name: null, expected: null, observed: null}
    account:
      reference_chosen_by: null
      indexed_files: null
      blocks:
        read: null
        kept: null
        skipped: {without_reference: null}
      rows:
        read: null
        kept: null
        skipped: {species_not_in_tree: null, block_without_reference: null, duplicate_species: null}
      bases:
        read: null
        scored: null
        skipped: {outside_regions: null, in_an_earlier_block: null, only_in_further_rows: null, too_few_species: null}
      oddities: {reference_rows_of_wrong_size: null, blocks_beyond_chromosome_end: null, blocks_on_minus_strand: null,
        letters_not_dna: null}
      species:
        rows: {human: null, chimp: null, gibbon: null, mouse: null, rat: null, dog: null, cat: null, cow: null}
        excluded: null
        only_in_tree: null
        only_in_alignment: null
        near_misses: {}
        observed: {human: null, chimp: null, gibbon: null, mouse: null, rat: null, dog: null, cat: null, cow: null}
      features: {n_features: null, without_sites: null}
frames:
  features of all:
    rows: 36
    columns: {chrom: text ba424004, start: int64 508826, end: int64 546218, name: text 840afab2, n_sites: int64
        35190, expected: float64 62829.5791, observed: float64 54210.5368, z: float64 -375.577879, conservation: float64
        1806.94399, acceleration: float64 159.367501, effect_size: float64 19.9173654, q_conservation: float64 4.4829301,
      q_acceleration: float64 31}
  features of apes:
    rows: 36
    columns: {chrom: text ba424004, start: int64 508826, end: int64 546218, name: text 840afab2, n_sites: int64
        35190, expected: float64 17197.7229, observed: float64 17445.02, z: float64 42.8819416, conservation: float64
        100.909802, acceleration: float64 204.120912, rho: float64 26.9488386, marginal_conservation: float64 84.993223,
      marginal_acceleration: float64 121.85366, effect_size: float64 38.0955178, q_conservation: float64 29.9956892,
      q_acceleration: float64 22.1135539, lineage_expected: float64 20426.8396, lineage_observed: float64 17664.6531,
      weak_to_strong: float64 7436.76588, strong_to_weak: float64 7445.71769, gc_bias: float64 12.7232841, top_branch: text
        89e3fb16, top_branch_share: float64 10.2063176}
  segments of all:
    rows: 32
    columns: {chrom: text 11c5bc09, start: int64 479699, end: int64 485972, direction: text 3f350b0f, n_sites: int64
        6096, expected: float64 10876.0985, observed: float64 4759.51147, effect_size: float32 17.6781742, background: float32
        33.8996999, score: float64 3974.2, q: float64 0.0383086088}
  segments of apes:
    rows: 29
    columns: {chrom: text 4e82445e, start: int64 438651, end: int64 444766, name: text 941ed3fc, n_sites: int64
        5985, expected: float64 929.405803, observed: float64 1138.6978, z: float32 31.4741375, conservation: float32
        86.6543251, acceleration: float32 167.464538, rho: float32 7.42208403, marginal_conservation: float32 78.9579897,
      marginal_acceleration: float32 122.371434, effect_size: float32 33.9255399, q_conservation: float64 24.3917408,
      q_acceleration: float64 22.618177, lineage_expected: float64 3621.93948, lineage_observed: float64 1529.70544,
      weak_to_strong: float64 658.731591, strong_to_weak: float64 651.031559, gc_bias: float32 9.41358628, top_branch: text
        8f6482af, top_branch_share: float32 9.22582628}
  sites:
    rows: 52358
    columns: {chrom: text 1a79585a, start: int64 775543332, n_species: int32 321464, expected: float64 94868.9665,
      mean: float64 90349.6992, variance: float64 38378.6852, z: float32 -4166.3745, conservation: float32 23968.27,
      acceleration: float32 21292.3186}
  windows of all:
    rows: 10612
    columns: {chrom: text 4bae7e73, start: int64 157039960, end: int64 157146080, n_sites: int64 104706, expected: float64
        189716.673, observed: float64 180679.616, z: float32 -2666.30887, conservation: float32 8560.39241, acceleration: float32
        5133.14185}
  windows of apes:
    rows: 10612
    columns: {chrom: text 4bae7e73, start: int64 157039960, end: int64 157146080, n_sites: int64 104706, expected: float64
        61999.5267, observed: float64 62009.584, z: float32 -155.482541, conservation: float32 4434.63333, acceleration: float32
        4418.63229, rho: float32 10844.2213, marginal_conservation: float32 3624.99304, marginal_acceleration: float32
        3761.73823}
  features of all in chr1:100-9000:
    rows: 6
    columns: {chrom: text 0987ce54, start: int64 20858, end: int64 52464, name: text 0c66525c, n_sites: int64 30105,
      expected: float64 53579.6999, observed: float64 49748.8249, z: float64 -76.83478, conservation: float64 469.16181,
      acceleration: float64 52.71886, effect_size: float64 4.1423457, q_conservation: float64 1, q_acceleration: float64
        5}
  features of apes in chr1:100-9000:
    rows: 6
    columns: {chrom: text 0987ce54, start: int64 20858, end: int64 52464, name: text 0c66525c, n_sites: int64 30105,
      expected: float64 15682.5617, observed: float64 15643.624, z: float64 -10.4477095, conservation: float64 49.8846702,
      acceleration: float64 3.92537838, rho: float64 5.5144283, marginal_conservation: float64 40.5959114, marginal_acceleration: float64
        3.2300495, effect_size: float64 5.4647772, q_conservation: float64 4.8126408, q_acceleration: float64 4.13728108,
      lineage_expected: float64 17448.1299, lineage_observed: float64 16001.127, weak_to_strong: float64 6725.64398,
      strong_to_weak: float64 6767.92574, gc_bias: float64 1.91376214, top_branch: text 71cc126e, top_branch_share: float64
        1.8668685}
  segments of all in chr1:100-9000:
    rows: 5
    columns: {chrom: text 1db6e740, start: int64 20816, end: int64 22469, direction: text 4b5466f8, n_sites: int64
        1643, expected: float64 2918.38959, observed: float64 1387.00143, effect_size: float32 3.18834057, background: float32
        5.43812746, score: float64 1062.77, q: float64 3.33804629e-38}
  segments of apes in chr1:100-9000:
    rows: 4
    columns: {chrom: text 7f81c902, start: int64 20121, end: int64 21596, name: text 85a22645, n_sites: int64 1465,
      expected: float64 210.533479, observed: float64 127.63021, z: float32 -9.44980466, conservation: float32 41.0623068,
      acceleration: float32 2.60097402, rho: float32 0.875830889, marginal_conservation: float32 37.7247122, marginal_acceleration: float32
        3.41469489, effect_size: float32 3.71371752, q_conservation: float64 2.77723389, q_acceleration: float64
        2.52806648, lineage_expected: float64 896.489872, lineage_observed: float64 228.527164, weak_to_strong: float64
        101.086233, strong_to_weak: float64 99.9134011, gc_bias: float32 1.83492344, top_branch: text c9cb89b7,
      top_branch_share: float32 0.915194929}
  sites in chr1:100-9000:
    rows: 8324
    columns: {chrom: text e72c0898, start: int64 37575481, n_species: int32 50908, expected: float64 14793.2679,
      mean: float64 13430.8367, variance: float64 5845.58321, z: float32 -1313.96522, conservation: float32 3948.97088,
      acceleration: float32 3101.2581}
  windows of all in chr1:100-9000:
    rows: 1690
    columns: {chrom: text 581f5001, start: int64 7608230, end: int64 7625130, n_sites: int64 16658, expected: float64
        29601.9458, observed: float64 26873.726, z: float32 -842.011338, conservation: float32 1750.97043, acceleration: float32
        773.5023}
  windows of apes in chr1:100-9000:
    rows: 1690
    columns: {chrom: text 581f5001, start: int64 7608230, end: int64 7625130, n_sites: int64 16658, expected: float64
        9212.14382, observed: float64 9015.49241, z: float32 -211.894409, conservation: float32 753.504193, acceleration: float32
        584.640277, rho: float32 1592.83767, marginal_conservation: float32 597.503142, marginal_acceleration: float32
        509.87236}
