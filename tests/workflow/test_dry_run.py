"""What a dry run says of the reference and the chromosomes."""

import tracemalloc
from pathlib import Path

import pytest

from sphscan.cli.main import main
from sphscan.errors import InputError
from sphscan.pipeline.configuration.files import load_config
from sphscan.runner import dry_run
from sphscan.runner.checks import check_run

pytestmark = pytest.mark.usefixtures("in_cases")
SIMPLEST = {"model": "neutral.mod", "alignments": "alignment.maf", "out": "out"}
WRONG = [
    ({"regions": "chr9"}, "no aligned base is in the regions", "of the regions were not seen: 'chr9'"),
    ({"features": "accessions.bed"}, "no feature is on a chromosome", "of accessions.bed were not seen"),
    ({"alignments": "no_goat.maf", "reference": "goat"}, "no row of the reference", "goat, is not in the"),
]


def doubts(**settings):
    Path("no_goat.maf").write_text(Path("alignment.maf").read_text().replace("goat", "sheep"))
    return dry_run.try_alignments(check_run(load_config(overrides=SIMPLEST | settings))[0])


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(dry_run, "MAX_BYTES_READ", 0)
    return request.param


@pytest.mark.parametrize(("settings", "error", "doubt"), WRONG)
def test_a_wrong_name_is_an_error_or_else_a_doubt(settings, error, doubt, size):
    if size == "small":
        with pytest.raises(InputError, match=error):
            doubts(**settings)
    else:
        (found,) = doubts(**settings)
        assert doubt in found and "only the run can tell" in found
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("settings", "error"),
    [
        ({"reference": "apes"}, "Did you mean 'ape'"),
        ({"model": "without_reference.mod"}, "would be the reference"),
        ({"features": "rooted.nwk"}, "rooted.nwk"),
    ],
)
def test_what_the_first_rows_show_is_an_error_at_any_size(settings, error, size):
    with pytest.raises(InputError, match=error):
        doubts(**settings)


def test_right_names_raise_no_doubt(size):
    assert doubts(regions="1,chr2:0-50", features="two_spellings.bed", reference="ape") == []


def test_little_of_a_large_file_with_few_rows_is_held(monkeypatch):
    monkeypatch.setattr(dry_run, "MAX_BYTES_READ", 0)
    monkeypatch.setattr(dry_run, "_MAX_BYTES_OF_A_FILE", 1 << 17)
    Path("a.fa").write_text("".join(f">{name}\n{'ACGT' * 10**6}\n" for name in ("ape", "vole", "goat")))
    run = check_run(load_config(overrides=SIMPLEST | {"alignments": "a.fa"}))[0]
    dry_run.try_alignments(run)  # Loads the kernels.
    tracemalloc.start()
    found = dry_run.try_alignments(run)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == [] and peak < Path("a.fa").stat().st_size / 3


def test_a_flag_of_snakemakes_is_said_to_go_after_the_dashes(capsys):
    assert main(["run", "config.yaml", "--dry-run"]) == 2
    assert "go after --" in capsys.readouterr().err
