"""Inputs past the stated limits. Most of these would take hours, or all memory, if they were not refused."""

import gzip

import pytest

from sphscan.cli.main import main
from sphscan.errors import InputError
from sphscan.formats.annotations.cells import MAX_NAME_LENGTH
from sphscan.formats.annotations.reader import read_features
from sphscan.formats.trees.mod import read_model
from sphscan.pipeline.configuration.files import load_config
from tests.formats.mutations import MODEL

CONFIG = "alignments: a.maf\nmodel: m.mod\n"
NESTED = ", ".join(f"&a{n + 1} {{x: *a{n}, y: *a{n}, z: *a{n}}}" for n in range(40))


@pytest.mark.parametrize(("read", "text", "limit"), [(read_model, MODEL, 16), (load_config, CONFIG, 20)])
def test_the_size_limit_counts_decompressed_text_and_stops_reading(tmp_path, read, text, limit):
    megabyte = gzip.compress(b"#" * (2**20 - 1) + b"\n")
    (tmp_path / "f").write_bytes(gzip.compress(text.encode()) + megabyte * 100 + b"damage")
    with pytest.raises(InputError, match=f"f: .*too large: the limit is {limit} MiB"):
        read(tmp_path / "f")


def test_a_model_just_within_the_limit_is_read(tmp_path):
    (tmp_path / "m").write_text(MODEL.ljust(16 << 20, "#"))
    assert read_model(tmp_path / "m").tree.n_tips == 5


def test_a_model_of_countless_keys_is_refused(tmp_path):
    (tmp_path / "m").write_text("TREE:\n" * 2_000_000)
    with pytest.raises(InputError, match="m:1001: this is not a model"):
        read_model(tmp_path / "m")


@pytest.mark.parametrize(
    "value",
    [
        f"[&a0 x, {NESTED}]",
        f"[&names {{x: [{'a,' * 2000}a]}}{', *names' * 2000}]",
        f"[&long {'a' * 100_000}{', *long' * 11}]",
        "&loop [*loop]",
    ],
    ids=["nested", "wide", "long", "circular"],
)
def test_aliases_have_a_limit_on_expansion(tmp_path, value, capsys):
    (tmp_path / "c").write_text(f"{CONFIG}subtree: {value}\n")
    with pytest.raises(InputError, match=r"c:3: the aliases .* 1,000,000 characters"):
        load_config(tmp_path / "c")
    assert main(["run", "--example", "--", "--config", f"subtree={{x: {value}}}"]) == 2
    assert "in --config subtree, the aliases" in capsys.readouterr().err


def test_a_config_of_countless_values_is_refused(tmp_path):
    (tmp_path / "c").write_text(f"{CONFIG}regions: [{'a,' * 5_000_000}]\n")
    with pytest.raises(InputError, match=r"c: .* 500,000 lines and commas"):
        load_config(tmp_path / "c")


def test_ordinary_aliases_are_read(tmp_path):
    (tmp_path / "c").write_text(f"{CONFIG}subtree: {{x: &apes [a, b]}}\nbranches: {{y: *apes}}\n")
    assert load_config(tmp_path / "c").settings.branches == ("y=a,b",)


@pytest.mark.parametrize(
    "line",
    [
        "c\t0\t9\t{}",
        "{}\t0\t9\tx",
        *(f"c\t.\tCDS\t1\t9\t.\t+\t0\t{last}" for last in ("ID={}", 'name "{}"', "{}")),
    ],
)
def test_a_features_name_has_a_limit(tmp_path, line):
    (tmp_path / "f").write_text(line.format("n" * MAX_NAME_LENGTH))
    assert len(read_features(tmp_path / "f")) == 1
    for length in (MAX_NAME_LENGTH + 1, 3_000_000):
        (tmp_path / "f").write_text(f"# a note\n{line.format('n' * length)}")
        with pytest.raises(InputError, match=f"f:2: the name 'n{{40}}...' has {length:,} characters"):
            read_features(tmp_path / "f")
