"""The constants that decide the adjusted results: segments, scores and lineages, each with its reason.

docs/cleaning.md, segments.md, adjusted.md and lineages.md give the methods. Rates are relative to the neutral
model's. Grids and tolerances, which only set the precision of a computation, stay beside it.
"""

import math

# --- Misaligned stretches ---

# Stretches are sought in windows of 8,192 positions, each with this context on both sides. Windows go by
# position, so chunks and threads cannot change what is found.
CLEANING_WINDOW_BITS = 13
CLEANING_CONTEXT = 128
# An orthologue may be this much faster than the typical neutral sequence, as in a region that drifts upwards.
FAST_NEUTRAL_FACTOR = 1.3
# Added to every distance, so that among close strains two sequencing errors or CpGs make no stretch.
ERROR_DISTANCE = 0.005
# The alternatives to an orthologue: a row with these shares of random letters, as in a paralogue and in
# unrelated sequence. On a long branch the first would be mere drift, so each is at least this fast.
RANDOM_SHARES = (0.5, 0.9)
MIN_MISALIGNED_RATE = 4
# The log-likelihood ratio that a stretch must reach. It keeps the loss of neutral letters under 0.02%.
MIN_MISALIGNMENT_SCORE = 8.5
# A stretch pays this for each column without a letter, so that it does not reach over long gaps.
UNTESTED_PENALTY = 0.01
# The rival explanation is that all branches are faster by one of these factors.
RIVAL_RATES = (1.3, 1.7, 2.2, 2.9, 3.8, 5)
# With few species, either may explain a stretch, and the commoner cause should win. So the rival pays this
# penalty times the share of misalignment among the plain cases in a sample: in real genomes, nearly all.
MAX_RIVAL_PENALTY = 24
# A case is plain from this score up. It is misalignment if it beats the rival, and acceleration if the rival
# wins by this margin. The share starts from one case of misalignment, for want of data.
MIN_PLAIN_SCORE = 14.0
MIN_PLAIN_MARGIN = 7
MISALIGNMENT_PSEUDOCOUNT = 1
# With fewer species in the whole alignment, nobody can say which is wrong, and the rival pays nothing.
MIN_SPECIES_TO_BLAME = 5
# A lineage's other species vouch for it if they have this many of a stretch's bases, or half of a short one,
# and fit the neutral rate better than this one of RIVAL_RATES.
MIN_VOUCHED_BASES = 30
VOUCHER_RATE = 1.7

# --- CpG ---

# A site's context has a level for each side: 1 or 2 if this share of the species has a C before it, or a G
# after it. The reference's letters alone would miss the CpGs that it has lost, which are most.
CPG_SHARES = (0.15, 0.6)
# CpG islands are mostly unmethylated, and get factors of their own, or all their CpGs would look conserved.
# An island has this share of the CpGs that its Cs and Gs predict, and this many more, in 5 bins of 64 bases.
CPG_REGIONS = ("outside_islands", "in_islands")
ISLAND_CPG_RATIO, ISLAND_PSEUDOCOUNT = 0.65, 1
ISLAND_BIN_BITS, ISLAND_BINS_EACH_WAY = 6, 2
# Islands, or the rest, get factors if C to T is this much faster there before a G, and by this many standard
# errors. Any real genome shows some effect of its context, which alone would not repay the time.
MIN_CPG_FACTOR, MIN_CPG_Z = 1.5, 5
# Both together must first show this factor. It is low because unmethylated CpGs, which persist, dominate it.
MIN_OVERALL_CPG_FACTOR = 1.15
# A level's factors are fitted on at most this many sites of each strand, and not on fewer than this in all.
MAX_CPG_FIT_SITES, MIN_CPG_FIT_SITES = 8192, 200
# The fit leaves out each run of this many sites that has this many standard errors too few substitutions.
CPG_FIT_RUN, MIN_CPG_FIT_Z = 32, -2
# The site classes are simulated in the contexts that have this share of the sites. Each costs as much to set
# up, and the classes serve the rare ones as well.
MIN_SIMULATED_CONTEXT_SHARE = 0.03

# --- The scores of sites ---

# The alternatives to neutrality, as shares of sites with their rates over the local neutral one.
# Without a neutral share in conserved sequence, exons would break up at third codon positions.
CONSERVED_MIXTURE = ((0.25, 0.1), (0.3, 0.25), (0.3, 0.45), (0.15, 1))
ACCELERATED_MIXTURE = ((1, 3),)
# Neutral sequence has this share of isolated sites of either kind, so that no site alone makes a segment.
ISOLATED_SITE_SHARE = 0.01
# The largest SD of the log rate between neutral sites. More would pass constraint off as rate variation.
MAX_NEUTRAL_DISPERSION = 0.5
# Few species hardly show a dispersion, so it must gain this much log-likelihood over any lower one.
MIN_DISPERSION_GAIN = 3

# --- Segments ---

# The score that a segment must reach, and that a dip must lose to split a segment in two. A lower one lists
# many more candidates that the false discovery rate then rejects.
SEGMENT_PENALTY = 8.0
# A segment ends at a longer run of unscored bases, about which the alignment says nothing.
MAX_UNSCORED_GAP = 100
# The search takes a block of this many sites at a time, so that memory stays flat.
BLOCK_SITES = 1 << 19
# It also sees this many sites on each side, which is about twice the widest of BACKGROUND_WIDTHS.
CONTEXT_SITES = 1 << 16
# The false discovery rate of the segments that other results build on, so that `--fdr` cannot change those.
WORKING_FDR = 0.05

# --- The background: the local neutral rate ---

# With fewer sites, a slow background cannot be told from constraint.
MIN_BACKGROUND_SITES = 50_000
# With less Fisher information, as among close strains, the run's rate has a standard error of over 3%.
MIN_BACKGROUND_INFORMATION = 1_000
# One rate serves a bin of 128 bases, which is well under the narrowest smoothing width.
BIN_BITS = 7
# The SDs of the Gaussian smoothing weights, in bases. The first gives the regional rate.
BACKGROUND_WIDTHS = (30_000, 1_500, 400)
# For each round: how many of those widths it uses, and whether it leaves conserved segments out. Wide comes
# before narrow, so that constraint is found before it can pass for a slow background.
BACKGROUND_ROUNDS = ((1, False), (1, False), (1, True), (1, True), (2, True), (3, True), (3, True))
# A conserved segment is left out of the background from this score up. Leaving out weaker ones, many of
# which are chance, would bias the rate upwards.
MIN_EXCLUDED_SCORE = {"cleaned": 9, "as given": 10}
# Conservation is tested against a regional log rate that is this share of the dispersion's square below the
# mean: 0.5 gives the median site. In a compact genome, each round would otherwise call more of it conserved.
# Misalignment adds to that drift, so a cleaned alignment needs less restraint, here and above.
SHIFT_FROM_MEAN = {"cleaned": 0.25, "as given": 0.5}
# The run's rate counts for this many sites in a regional rate, so a small contig gets nearly the run's rate.
REGIONAL_PRIOR_SITES = 10_000
# Each rate is shrunk towards the next wider one, by a prior with an SD of 0.3 in the logarithm.
RATE_PRIOR_INFORMATION = 1 / 0.3**2
# That prior also counts for this many sites, or a few beside a segment would set a small contig's rate.
LOCAL_PRIOR_SITES = 30
# Accelerated sequence stays in the background, and would hide itself if it could raise the rate that it is
# tested against to more than this many times the regional rate.
MAX_RATE_OVER_REGIONAL = 1.4
# Long constraint is left out whole, or its weakest parts would become the background of the rest. It is a
# run of bins of this length, scored for this rate, with this penalty, and without a longer gap than this.
LONG_CONSTRAINT_BASES = 5_000
LONG_CONSTRAINT_RATE = 0.45
LONG_CONSTRAINT_PENALTY = 20.0
LONG_CONSTRAINT_GAP = 2_000

# --- The adjusted scores of bases, windows and features ---

# Their null also leaves out accelerated segments from this score up, which would otherwise hide themselves.
MIN_EXCLUDED_FAST_SCORE = 12
# Their largest SD of the log rate between neutral sites. More would pass constraint off as rate variation.
MAX_ADJUSTED_DISPERSION = 0.65
# The drift of the log rate is fitted among these SDs and correlation lengths, in bases. With shorter ones,
# the flanks of an exon would take its rate.
DRIFT_SDS = (0.01, 0.02, 0.04, 0.07, 0.1, 0.14, 0.2, 0.28, 0.4, 0.56)
DRIFT_LENGTHS = (1_000, 2_000, 4_000, 8_000, 16_000, 64_000)
# Where the drift cannot be fitted, it is taken to be about a mammal's.
DEFAULT_DRIFT_SD, DEFAULT_DRIFT_LENGTH = 0.2, 4_000
# A base's p-value of conservation is at least the chance of no change at this many times its exposure. On a
# short tree it would otherwise measure how rare its letter and context are.
FLOOR_EXPOSURE_FACTOR = 2
# A context misses the CpGs that come and go within one clade. Their changes cluster, the more so the longer
# the tree. So with CpG, an interval's upper tail has its third cumulant raised by this share for each unit of
# its sites' mean information, and this SD is added to the dispersion in quadrature.
CPG_SKEW_SHARE, CPG_DISPERSION = 0.5, 0.12
# Both bases of a CpG survive together, so the lower tail keeps only this share of its third cumulant.
CPG_LOWER_SKEW = 0.7
# What the flanks do not predict of an interval's log rate is measured at these lengths.
PATCH_LENGTHS = (8, 32, 128, 512, 2048)
# That remainder has this skewness in the upper tail. Real patches are mostly mild, but a few are misaligned
# or microsatellites. The fit cannot measure those, since it must leave true acceleration out.
PATCH_SKEWNESS = 3.5
# The share of conserved sequence and the mean length of an element, for the probability: their priors, which
# are worth one element, and the bounds of the length. Without the lower one, codons would pass for elements.
PRIOR_COVERAGE, PRIOR_ELEMENT_LENGTH = 0.05, 45
ELEMENT_LENGTH_BOUNDS = (30, 300)

# --- The test of a conserved segment on a lineage ---

# A segment needs this many sites without the lineage. Shorter ones have little power, and would only add to
# the number of tests.
MIN_TESTED_SITES = 50
# Each part of a segment of this length gets its own rate. Otherwise a neutral flank, where too few other
# species are aligned to show it, would pass for the lineage's acceleration.
STRATUM_BASES = 20
# A segment begins and ends where the other species happen to have few substitutions, so their count is too
# low by anything from 0 to this. Each direction of the test adds the number that is least in its favour.
ASCERTAINMENT_PSEUDOCOUNT = 8
# The mean deficit is half of that. Where the alignment sets both ends, simulations show this share of it.
ASCERTAINMENT_AT_FIXED_ENDS = 0.15
# With this many sites beyond it, a segment's end is as freely chosen as in endless sequence.
FREE_END_SITES = 12

# --- The baseline ratio: the lineage's rate over the rest's, in segments without a change of selection ---

# The neutral ratio needs this many sites. In fewer, one region scanned for its acceleration could set it.
MIN_NEUTRAL_SITES = 10_000
# With a larger standard error in its logarithm, the sites hardly tell the two sides of the tree apart.
MAX_RATIO_ERROR = 0.3
# The segments' own ratio needs this many of them. Among fewer, a few accelerated ones could set it.
MIN_BASELINE_SEGMENTS = 10
# It is fitted on at most this many, evenly spread, which bounds the time.
MAX_BASELINE_SEGMENTS = 2_000
# It replaces the neutral ratio only if it and its scatter gain this much log-likelihood.
MIN_BASELINE_GAIN = 4
# The prior SD of a log ratio: of neutral sequence around the model, and of conserved around neutral.
RATIO_PRIOR_SD = 0.3
# The baseline stays within a factor of 2 of the model or of neutral sequence, and scatters by no more.
# Otherwise a set of segments that are mostly accelerated would become its own baseline.
MAX_BASELINE_SHIFT = math.log(2)
SCATTERS = (0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.65, 0.7)
# Any share of the segments may be outliers, with log ratios around these and an SD of a sixth of each.
OUTLIER_LOG_RATIOS = (-3.5, -2.3, -1.6, -1.1, -0.75, 0.75, 1.05, 1.4, 1.9, 2.6, 3.6, 5)
# What an outlier pays in log-likelihood. Without it, outliers would take the place of the scatter.
OUTLIER_PENALTY = 0.4

# --- The flags of segments ---

# Few species: under this number, or under this share of the number at the alignment's median site.
MIN_SPECIES = 4
MIN_SHARE_OF_USUAL_SPECIES = 0.25
# A repeat: this share of the reference's bases is in lower case.
MIN_REPEAT_SHARE = 0.5
# Low complexity: this share of the words of six bases recurs within 50 bases. By chance about 3% do.
REPEAT_WORD, REPEAT_REACH = 6, 50
MIN_RECURRING_SHARE = 0.25
# Gappy: in the segment and its flanks, rows start or stop at this share of their letters, or that share was
# set aside. A misplaced gap makes substitutions rather than hiding them, so acceleration has lower limits.
GAP_FLANK = 10
MIN_GAP_EDGES = {"conserved": 0.08, "accelerated": 0.025}
MIN_MASKED_SHARE = {"conserved": 0.25, "accelerated": 0.05}
# One clade: a part of the tree has this many standard errors fewer substitutions than its share, and at most
# this ratio. Posterior means lean towards an even spread, so the true ratio is lower.
MIN_LOPSIDED_Z = 2
MAX_LOPSIDED_RATIO = 0.85
# Possible GC-biased gene conversion (gBGC): an excess of A/T to G/C changes with a p-value below 0.01.
MIN_GC_BIAS = 2
# Driven by one species, as a paralogue or a bad contig is: one tip has this share of the excess.
ONE_SPECIES_SHARE = 0.7

# --- Variants ---

# The ancestral base is averaged over these rates of its site, relative to the run's neutral rate.
ANCESTOR_RATES = (0.04, 0.12, 0.28, 0.55, 1, 1.7, 3, 6)
# The rate's prior has at least this SD in its logarithm, so that it does not fall between those.
MIN_ANCESTOR_DISPERSION = 0.3
# A variant counts towards the load if its ancestral base is this probable.
MIN_ANCESTRAL_PROBABILITY = 0.9
# A constrained site lies in conserved sequence with this probability, and has a positive score of its own.
# The score alone says little on a short tree, and the probability alone takes in third codon positions.
MIN_CONSTRAINED_PROBABILITY = 0.9
# More wrong REF alleles than this share are no stray errors, and get a warning.
MAX_STRAY_MISMATCH_SHARE = 0.01
# Random positions give three in four. On a chromosome with over this share, and this many, the rest match
# by chance.
MISPLACED_MISMATCH_SHARE, MIN_MISPLACED_MISMATCHES = 0.5, 10
