"""Where the package, the workflow and the example's files are."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds them; an editable install finds them in the checkout.
_ROOT = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parents[1]

SNAKEFILE = _ROOT / "workflow" / "Snakefile"
CONFIGS = _ROOT / "config"
EXAMPLE_FILES = CONFIGS / "example"
EXAMPLE_CONFIG = EXAMPLE_FILES / "config.yaml"
