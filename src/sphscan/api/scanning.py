"""`scan` and `fit`: turn Python arguments into a config, and run its stages in this process."""

import hashlib
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Unpack

import scipy.linalg  # noqa: F401 (Its BLAS must be loaded before threads can be limited.)
from threadpoolctl import threadpool_limits

from sphscan.api.errors_and_warnings import file_errors_as_input_errors, warn_caller
from sphscan.api.keywords import File, FitSettings, ScanSettings, as_path
from sphscan.api.results import Results
from sphscan.errors import InputError, UsageError
from sphscan.formats.io.outputs import write_text
from sphscan.formats.newick import format_newick
from sphscan.formats.trees.mod import format_model, read_model
from sphscan.phylo.alphabet import DNA
from sphscan.phylo.model import Model
from sphscan.phylo.tree import Tree
from sphscan.pipeline.configuration.files import load_config
from sphscan.pipeline.configuration.options import find_option
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.settings import Config
from sphscan.runner.checks import check_files, check_run
from sphscan.runner.claim import claim_folder
from sphscan.runner.in_process import run_in_process
from sphscan.runner.run import Run, outline
from sphscan.runner.scratch_fit import FIT_OPTIONS, fit_in_scratch
from sphscan.threads import available_threads

_ALL_DIGITS = 17


def scan(
    model: File | Model | None,
    alignments: File | Iterable[File] | None,
    out: File = "results",
    *,
    progress: bool = False,
    **settings: Unpack[ScanSettings],
) -> Results:
    """Scans an alignment for conserved and accelerated DNA, as `sphscan scan` does.

    The same call finishes a scan that was stopped, and after a change redoes only what depends on it. Each
    of the summary's notes and warnings is also given as a `UserWarning`.

    Args:
        model: The neutral model, or the path of its `.mod` file. None if the setting `tree` is given.
        alignments: A file, a shell pattern, or several of them.
        out: The folder for the results.
        progress: Whether to show a progress bar on standard error.
        settings: Any key of the config, such as `subtree`, `features`, `method` or `threads`.

    Returns:
        The finished results.

    Raises:
        InputError: If a file or a setting cannot be used, or another run is using the folder.

    Example:
        >>> results = sphscan.scan("model.mod", "alignment.maf.gz", out="out", subtree=["apes"])
        >>> list(results.summary["tests"])
        ['all', 'apes']
    """
    notes: list[str] = []
    with file_errors_as_input_errors(), threadpool_limits(1, "blas"):
        folder = as_path(out).resolve()
        objects = _ObjectFiles(Layout(folder).given)
        config = _config({"model": model, "alignments": alignments, "out": folder, **settings}, objects)
        run = _checked(config, objects, notes.append)
        threads = config.threads or available_threads()
        run_in_process(run, threads, notes.append, sys.stderr if progress else None, config.remove_work)
    results = Results(folder)
    warn_caller([*notes, *results.summary["notes"], *results.summary["warnings"]])
    return results


def fit(
    tree: File | Tree | Model,
    alignments: File | Iterable[File],
    out: File | None = None,
    *,
    progress: bool = False,
    **settings: Unpack[FitSettings],
) -> Model:
    """Fits a neutral model on a given topology by maximum likelihood, as `sphscan fit` does.

    Without `sites` or `fourfold` it uses all columns, and warns that it underestimates the neutral rate.

    Args:
        tree: The topology, or the path of a Newick, NEXUS or `.mod` file, or of a MAF whose header has it.
        alignments: A file, a shell pattern, or several of them.
        out: A `.mod` file to keep the model in. The alignment is coded into a scratch folder beside it, or
            without it in the system's temporary folder.
        progress: Whether to show a progress bar on standard error.
        settings: The flags of `sphscan fit`, by their config keys, such as `fourfold` or `subst_mod`.

    Returns:
        The fitted model.

    Raises:
        InputError: If a file or a setting cannot be used.

    Example:
        >>> fitted = sphscan.fit("model.mod", "alignment.maf.gz", sites="features.bed", subst_mod="HKY85")
        >>> fitted.tree.tip_names == sphscan.read_model("model.mod").tree.tip_names
        True
    """
    for key in settings:
        if find_option(key).name not in FIT_OPTIONS:
            raise UsageError(f"{key} is a setting of a scan; a fit takes {', '.join(FIT_OPTIONS)}.")
    with (
        file_errors_as_input_errors(),
        threadpool_limits(1, "blas"),
        tempfile.TemporaryDirectory() as scratch,
    ):
        objects = _ObjectFiles(Path(scratch))
        config = _config({"tree": tree, "alignments": alignments, **settings}, objects)
        objects.write()
        path = Path(scratch, "fitted.mod") if out is None else as_path(out)
        record = fit_in_scratch(config, path, sys.stderr if progress else None)
        model = read_model(path)
    warn_caller([*record["notes"], *record["warnings"]])
    return model


class _ObjectFiles:
    """Files for models and trees given as objects. They are named by content, so a rerun redoes nothing."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.texts: dict[Path, str] = {}

    def as_paths(self, value: Any, key: str) -> Any:
        if isinstance(value, Mapping):
            return {name: self.as_paths(each, key) for name, each in value.items()}
        if isinstance(value, Path) and key in ("regions", "positions"):
            return value.absolute()  # As text, a plain word would be a chromosome.
        if not isinstance(value, Model | Tree):
            return value
        if key == "tree":
            tree = value.tree if isinstance(value, Model) else value
            return self._path_of(format_newick(tree, digits=_ALL_DIGITS), ".nwk")
        if isinstance(value, Tree) or key not in ("model", "chromosome_models"):
            hint = " `sphscan.fit` makes a model from a tree." if isinstance(value, Tree) else ""
            raise UsageError(f"{key} cannot be a {type(value).__name__}.{hint}")
        if sorted(state.upper() for state in value.states) != list(DNA):
            raise UsageError(f"a scan needs a model of A, C, G and T, not of {value.n_states} other states.")
        return self._path_of(format_model(value, digits=_ALL_DIGITS), ".mod")

    def write(self) -> None:
        for path, text in self.texts.items():
            if not path.exists() or path.read_bytes() != text.encode():
                write_text(path, text)

    def _path_of(self, text: str, suffix: str) -> Path:
        path = self._folder / f"{hashlib.sha256(text.encode()).hexdigest()[:16]}{suffix}"
        self.texts[path] = text
        return path


def _checked(config: Config, objects: _ObjectFiles, tell: Callable[[str], None]) -> Run:
    if objects.texts:
        check_files(config, allow_streams=True, awaited=objects.texts)
        with claim_folder(outline(config), tell):
            objects.write()
    try:
        return check_run(config, allow_streams=True)[0]
    except InputError as error:
        # The caller passed an object, so its file's path would only confuse.
        raise type(error)(error.cause) if error.path in objects.texts else error from None


def _config(values: Mapping[str, Any], objects: _ObjectFiles) -> Config:
    return load_config(overrides={key: objects.as_paths(value, key) for key, value in values.items()})
