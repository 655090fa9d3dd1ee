names:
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
  RateTest:
    ppp_var: {place: 0, default: required}
    ppp_disp: {place: 1, default: required}
    samples: {place: 2, default: required}
    n_discarded: {place: 3, default: required}
  RateTest.n_discarded: null
  RateTest.ppp_disp: null
  RateTest.ppp_var: null
  RateTest.samples: null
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
  simulate_alignment:
    model: {place: 0, default: required}
    n_columns: {place: 1, default: required}
    seed: {place: null, default: '1'}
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
    --out: {takes_a_value: true, required: true}
    --chromosome-model: {takes_a_value: true, required: false}
    --reference: {takes_a_value: true, required: false}
    --duplicates: {takes_a_value: true, required: false}
    --rename: {takes_a_value: true, required: false}
    --regions: {takes_a_value: true, required: false}
    --chunk-size: {takes_a_value: true, required: false}
    --window: {takes_a_value: true, required: false}
    --step: {takes_a_value: true, required: false}
    --features: {takes_a_value: true, required: false}
    --feature-type: {takes_a_value: true, required: false}
    --subtree: {takes_a_value: true, required: false}
    --branches: {takes_a_value: true, required: false}
    --method: {takes_a_value: true, required: false}
    --tail: {takes_a_value: true, required: false}
    --null: {takes_a_value: true, required: false}
    --seed: {takes_a_value: true, required: false}
    --fdr: {takes_a_value: true, required: false}
    --tables-only: {takes_a_value: false, required: false}
    --threads: {takes_a_value: true, required: false}
    --debug: {takes_a_value: false, required: false}
  plot:
    -h: {takes_a_value: false, required: false}
    --help: {takes_a_value: false, required: false}
    DIR: {takes_a_value: true, required: false}
    REGION: {takes_a_value: true, required: false}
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
    --sites: {takes_a_value: true, required: false}
    --fourfold: {takes_a_value: true, required: false}
    --subst-mod: {takes_a_value: true, required: false}
    --gamma-categories: {takes_a_value: true, required: false}
    --max-fit-sites: {takes_a_value: true, required: false}
    --reference: {takes_a_value: true, required: false}
    --duplicates: {takes_a_value: true, required: false}
    --rename: {takes_a_value: true, required: false}
    --regions: {takes_a_value: true, required: false}
    --seed: {takes_a_value: true, required: false}
    --threads: {takes_a_value: true, required: false}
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
    --subtree: {takes_a_value: true, required: false}
    --branches: {takes_a_value: true, required: false}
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
  sites: {type: string}
  fourfold: {type: string}
  subst_mod:
    type: string
    enum: [JC69, HKY85, REV, SSREV]
    default: REV
  gamma_categories: {type: integer, minimum: 1, maximum: 64, default: 1}
  max_fit_sites: {type: integer, minimum: 1, maximum: 1000000000, default: 1000000}
  reference: {type: string}
  duplicates:
    type: string
    enum: [mask, first, last]
    default: mask
  rename:
    type: object
    additionalProperties: {type: string}
  regions:
    type: array
    items: {type: string}
  chunk_size: {type: integer, minimum: 1, maximum: 1000000000000, default: 50000000}
  window: {type: integer, minimum: 1, maximum: 1000000, default: 10}
  step: {type: integer, minimum: 1, maximum: 1000000, default: 5}
  features: {type: string}
  feature_types:
    type: array
    items: {type: string}
  subtree:
    type: array
    items: {type: string}
  branches:
    type: array
    items: {type: string}
  method:
    type: string
    enum: [sph, sph-original, lrt, gerp]
    default: sph
  tail:
    type: string
    enum: [skew, normal]
    default: skew
  null_file: {type: string}
  seed: {type: integer, minimum: 0, maximum: 9223372036854775807, default: 1}
  fdr: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1, default: 0.05}
  tables_only: {type: boolean, default: false}
  out: {type: string, default: results}
  threads: {type: integer, minimum: 1, maximum: 4096}
  example: {type: boolean, default: false}
results:
  gerp/elements/all.accelerated.bed: null
  gerp/elements/all.conserved.bed: null
  gerp/features/all.tsv: {chrom: null, start: null, end: null, name: null, n_sites: null, expected: null, observed: null,
    z: null, conservation: null, acceleration: null, rho: null, rejected_substitutions: null, effect_size: null,
    q_conservation: null, q_acceleration: null}
  gerp/null.json: null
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
      sites: null
      fourfold: null
      subst_mod: null
      gamma_categories: null
      max_fit_sites: null
      reference: null
      duplicates: null
      rename: {}
      regions: null
      chunk_size: null
      window: null
      step: null
      features: null
      feature_types: null
      subtree: null
      branches: null
      method: null
      tail: null
      null_file: null
      seed: null
      fdr: null
      tables_only: null
    warnings: null
    tests:
      all:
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
    fit: null
    'null': null
    model_check: null
    account:
      reference_chosen_by: null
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
        skipped: {outside_regions: null, in_an_earlier_block: null, too_few_species: null}
      oddities: {reference_rows_of_wrong_size: null, blocks_beyond_chromosome_end: null, blocks_on_minus_strand: null,
        letters_not_dna: null}
      species:
        rows: {human: null, chimp: null, gibbon: null, mouse: null, rat: null, dog: null, cat: null, cow: null}
        only_in_tree: null
        only_in_alignment: null
        near_misses: {}
        observed: {human: null, chimp: null, gibbon: null, mouse: null, rat: null, dog: null, cat: null, cow: null}
      features: {n_features: null, without_sites: null}
  gerp/windows/all/part-000000.parquet: {chrom: string, start: int64, end: int64, n_sites: int64, expected: double,
    observed: double, z: float, conservation: float, acceleration: float, rho: float, rejected_substitutions: float}
  lrt/elements/all.accelerated.bed: null
  lrt/elements/all.conserved.bed: null
  lrt/elements/apes.accelerated.bed: null
  lrt/elements/apes.conserved.bed: null
  lrt/features/all.tsv: {chrom: null, start: null, end: null, name: null, n_sites: null, expected: null, observed: null,
    z: null, conservation: null, acceleration: null, rho: null, effect_size: null, q_conservation: null, q_acceleration: null}
  lrt/features/apes.tsv: {chrom: null, start: null, end: null, name: null, n_sites: null, expected: null, observed: null,
    z: null, conservation: null, acceleration: null, rho: null, subtree_scale: null, effect_size: null, q_conservation: null,
    q_acceleration: null}
  lrt/null.json: null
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
      sites: null
      fourfold: null
      subst_mod: null
      gamma_categories: null
      max_fit_sites: null
      reference: null
      duplicates: null
      rename: {}
      regions: null
      chunk_size: null
      window: null
      step: null
      features: null
      feature_types: null
      subtree: null
      branches: null
      method: null
      tail: null
      null_file: null
      seed: null
      fdr: null
      tables_only: null
    warnings: null
    tests:
      all:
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
        windows:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
        elements:
          conserved: {count: null, bases: null, strongest: null}
          accelerated: {count: null, bases: null, strongest: null}
        features:
          conservation: {tested: null, significant: null, cutoff: null}
          acceleration: {tested: null, significant: null, cutoff: null}
    fit: null
    'null': null
    model_check: null
    account:
      reference_chosen_by: null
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
        skipped: {outside_regions: null, in_an_earlier_block: null, too_few_species: null}
      oddities: {reference_rows_of_wrong_size: null, blocks_beyond_chromosome_end: null, blocks_on_minus_strand: null,
        letters_not_dna: null}
      species:
        rows: {human: null, chimp: null, gibbon: null, mouse: null, rat: null, dog: null, cat: null, cow: null}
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
  sph/elements/all.accelerated.bed: null
  sph/elements/all.conserved.bed: null
  sph/elements/apes.accelerated.bed: null
  sph/elements/apes.conserved.bed: null
  sph/features/all.tsv: {chrom: null, start: null, end: null, name: null, n_sites: null, expected: null, observed: null,
    z: null, conservation: null, acceleration: null, effect_size: null, q_conservation: null, q_acceleration: null}
  sph/features/apes.tsv: {chrom: null, start: null, end: null, name: null, n_sites: null, expected: null, observed: null,
    z: null, conservation: null, acceleration: null, rho: null, marginal_conservation: null, marginal_acceleration: null,
    effect_size: null, q_conservation: null, q_acceleration: null}
  sph/null.json: null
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
      sites: null
      fourfold: null
      subst_mod: null
      gamma_categories: null
      max_fit_sites: null
      reference: null
      duplicates: null
      rename: {}
      regions: null
      chunk_size: null
      window: null
      step: null
      features: null
      feature_types: null
      subtree: null
      branches: null
      method: null
      tail: null
      null_file: null
      seed: null
      fdr: null
      tables_only: null
    warnings: null
    tests:
      all:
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
    fit: null
    'null': null
    model_check: null
    account:
      reference_chosen_by: null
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
        skipped: {outside_regions: null, in_an_earlier_block: null, too_few_species: null}
      oddities: {reference_rows_of_wrong_size: null, blocks_beyond_chromosome_end: null, blocks_on_minus_strand: null,
        letters_not_dna: null}
      species:
        rows: {human: null, chimp: null, gibbon: null, mouse: null, rat: null, dog: null, cat: null, cow: null}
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
  sph-original/elements/all.accelerated.bed: null
  sph-original/elements/all.conserved.bed: null
  sph-original/elements/apes.accelerated.bed: null
  sph-original/elements/apes.conserved.bed: null
  sph-original/features/all.tsv: {chrom: null, start: null, end: null, name: null, n_sites: null, expected: null,
    observed: null, z: null, conservation: null, acceleration: null, effect_size: null, q_conservation: null, q_acceleration: null}
  sph-original/features/apes.tsv: {chrom: null, start: null, end: null, name: null, n_sites: null, expected: null,
    observed: null, z: null, conservation: null, acceleration: null, marginal_conservation: null, marginal_acceleration: null,
    effect_size: null, q_conservation: null, q_acceleration: null}
  sph-original/null.json: null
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
      sites: null
      fourfold: null
      subst_mod: null
      gamma_categories: null
      max_fit_sites: null
      reference: null
      duplicates: null
      rename: {}
      regions: null
      chunk_size: null
      window: null
      step: null
      features: null
      feature_types: null
      subtree: null
      branches: null
      method: null
      tail: null
      null_file: null
      seed: null
      fdr: null
      tables_only: null
    warnings: null
    tests:
      all:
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
    fit: null
    'null': null
    model_check: null
    account:
      reference_chosen_by: null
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
        skipped: {outside_regions: null, in_an_earlier_block: null, too_few_species: null}
      oddities: {reference_rows_of_wrong_size: null, blocks_beyond_chromosome_end: null, blocks_on_minus_strand: null,
        letters_not_dna: null}
      species:
        rows: {human: null, chimp: null, gibbon: null, mouse: null, rat: null, dog: null, cat: null, cow: null}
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
