"""Where the package, the workflow and the example's files are."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds them; an editable install finds them in the checkout.
_ROOT = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parents[1]

WORKFLOW = _ROOT / "workflow"
EXAMPLE_CONFIG = _ROOT / "config" / "config.yaml"
EXAMPLE_FILES = _ROOT / "config" / "example"
