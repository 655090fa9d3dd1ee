import argparse
import re
from dataclasses import replace
from pathlib import Path

import jsonschema
import pytest
import yaml

from sphscan.cli import scan
from sphscan.cli.main import main
from sphscan.errors import InputError
from sphscan.formats.trees.name_map import read_name_map
from sphscan.pipeline.configuration.files import config_values, load_config
from sphscan.pipeline.configuration.options import OPTIONS
from sphscan.pipeline.configuration.schema_and_template import schema_text
from sphscan.pipeline.layout import file_name
from tests.support import PROJECT

BASE = "alignments: a.maf\nmodel: m.mod\n"


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **overrides):
        path = tmp_path / "config.yaml"
        path.write_bytes(text.encode(encoding))
        return load_config(path, overrides=overrides)

    return load


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-8"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", " \t\n\n"])
def test_a_config_reads_the_same_however_it_was_saved(load, encoding, line_end):
    text = BASE + "reference: Bär\nregions:\n  - chr1\n"
    assert load(text.replace("\n", line_end), encoding) == load(text)


@pytest.mark.parametrize(
    ("line", "name", "value"),
    [
        ("regions: [1, 02, X, 1.10]", "regions", ("1", "02", "X", "1.10")),
        ("regions: 1:20-30", "regions", ("1:20-30",)),
        ("fdr: 1e-3", "fdr", 0.001),
        ("reference: no", "reference", "no"),
        ("rename: {no: yes, 1: 2}", "rename", {"no": "yes", "1": "2"}),
        ("tables_only: no", "tables_only", False),
        ("tables-only: Yes", "tables_only", True),
        ("chunk-size: 2e6", "chunk_size", 2_000_000),
        ("chunk_size: 2,000,000", "chunk_size", 2_000_000),
        ("window: 010", "window", 10),
        ("window:\xa020", "window", 20),
        ("window:", "window", 10),
        ("method: LRT", "method", "lrt"),
        ("subtree: apes=a,b", "subtree", ("apes=a,b",)),
        ("subtree: ['apes=a,b', c, x=d]", "subtree", ("apes=a,b", "c", "x=d")),
        ("subtree: {apes: [a, b], one: c}", "subtree", ("apes=a,b", "one=c")),
    ],
)
def test_values_mean_what_they_say(load, line, name, value):
    assert getattr(load(BASE + line).settings, name) == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE + "\nwindwo: 20", r"config.yaml:4: .*'windwo'.*Did you mean 'window'"),
        (BASE + "step: 2\nstep: 3", r"config.yaml:4: step is set on line 3 already"),
        (BASE + "chunk_size: 2\nchunk-size: 3", r":4: chunk_size is set on line 3"),
        (BASE + "rename:\n  a: b\n  a: c", r"gives 'a' both 'b' and 'c'"),
        (BASE + "window: 2.5", r":3: window is '2.5'; use a whole number"),
        (BASE + "window: 1000001", r":3: .* to 1,000,000"),
        (BASE + "window: 5001", r"more than 1,000 steps of 5; use a step of 6"),
        (BASE + "window: [1, 2]", r":3: window must be a single value"),
        (BASE + "fdr: 0,05", r":3: fdr is '0,05'"),
        (BASE + "fdr: 5", r"above 0 and below 1"),
        (BASE + "fdr: nan", r":3: fdr is 'nan'"),
        (BASE + "tail: skwe", r":3: .*use skew or normal"),
        (BASE + "regions:\n\t- chr1", r":4: .*spaces, not tabs"),
        (BASE + "regions:\n  - chr1\n  - [a]", r":5: each entry of regions"),
        (BASE + "tree: t.nwk", r"either `model` or `tree`"),
        (BASE + "fourfold: g.gff", r"need `tree`"),
        (BASE + "gamma_categories: 4", r"\(gamma_categories\) need `tree`"),
        (BASE + "subtree: [apes=a,b]", r":3: the comma after 'apes=a' separates two tests"),
        (BASE + "window:30", r":3: .*a space after the colon"),
        (BASE + "feature_types: CDS", r"no file of features"),
        (BASE + "method: gerp\nsubtree: a", r"gerp has no subtree test"),
        (BASE + "method: lrt\nno_segments: true\nnull: n.json", r"null file is for method sph"),
        (BASE + "method: lrt\ntail: normal", r"tail is for method sph"),
        ("alignments: *.maf", r":1: .*in quotes"),
        ("model: m.mod", r"no alignments"),
        ("", r"not a config"),
        ("window=10", r"not a config"),
        ("a: \x07", r"not YAML text"),
    ],
)
def test_a_mistake_is_named_with_its_line(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_paths_start_at_the_config_and_may_be_patterns(tmp_path):
    folder = tmp_path / "my [data]"
    folder.mkdir()
    for name in ("b.maf", "a.maf", "c.txt"):
        (folder / name).touch()
    (folder / "names.tsv").write_text("Homo sapiens\thg38\n")
    (folder / "c.yaml").write_text(
        "alignments: '*.maf'\nmodel: /m.mod\nrename: names.tsv\nnull: n.json\nchromosome_models: {X: x.mod}"
    )
    config = load_config(folder / "c.yaml", overrides={"features": "f.bed"})
    assert config.settings.alignments == (folder / "a.maf", folder / "b.maf")
    assert config.settings.chromosome_models == {"X": folder / "x.mod"}
    assert config.settings.rename == {"Homo sapiens": "hg38"}
    assert (config.settings.model, config.settings.null_file) == (Path("/m.mod"), folder / "n.json")
    assert (config.out, config.settings.features) == (folder / "results", Path.cwd() / "f.bed")


def test_two_stars_reach_any_depth(load, tmp_path):
    (tmp_path / "x/y").mkdir(parents=True)
    paths = (tmp_path / "a.maf", tmp_path / "x/b.maf", tmp_path / "x/y/c.maf")
    for path in paths:
        path.touch()
    assert load(BASE.replace("a.maf", "'**/*.maf'")).settings.alignments == paths


@pytest.mark.parametrize(
    "text", ["a b\nc  d", "\ufeffa,b\r\n\r\nc,d\r\n,\r\n", '# old new\n"a";"b"\nc;d', "a\t\tb\t\n c \td"]
)
def test_name_maps_as_people_save_them(tmp_path, text):
    (tmp_path / "map").write_bytes(text.encode())
    assert read_name_map(tmp_path / "map") == {"a": "b", "c": "d"}


@pytest.mark.parametrize(("text", "message"), [("a b\nc", ":2: 'c' is not two"), ("a b\na c", ":2: .*both")])
def test_a_bad_name_map_is_refused(tmp_path, text, message):
    (tmp_path / "map").write_text(text)
    with pytest.raises(InputError, match=message):
        read_name_map(tmp_path / "map")


def test_every_key_of_the_template_can_be_switched_on(tmp_path, load):
    assert main(["init", str(tmp_path / "new")]) == 0
    assert main(["init", str(tmp_path / "new")]) == 2
    plain = (tmp_path / "new" / "config.yaml").read_text()
    switched_on = re.sub(r"(?m)^# (?=\w+:|- |  )", "", plain)
    keys = yaml.safe_load(switched_on)
    assert set(keys) == set(OPTIONS) - {"example"}
    jsonschema.validate(keys, yaml.safe_load(schema_text()))
    defaults = [line for line in switched_on.splitlines() if line.endswith("# the default")]
    assert len(defaults) > 10
    assert load(plain + "\n".join(defaults)) == load(plain)


def test_the_resolved_config_reads_back_the_same(load):
    config = load(
        BASE + "regions: [1]\nrename: {no: 'null'}\nchromosome_models: {Y: y.mod, X*: x.mod}\nfdr: 1e-9"
    )
    again = load(yaml.safe_dump(config_values(config), sort_keys=False))
    assert again == config != replace(config, threads=1)
    assert list(again.settings.chromosome_models) == ["Y", "X*"]


def test_flags_schema_and_docs_agree_with_the_declarations(load):
    assert (PROJECT / "workflow/schemas/config.schema.yaml").read_text() == schema_text()
    parser = argparse.ArgumentParser()
    scan.add_arguments(parser)
    flags = set(re.findall(r"(?m)^  --([a-z-]+)", parser.format_help()))
    assert flags > {"window", "step", "features", "subtree", "branches", "method", "tail", "reference"}
    assert flags > {"duplicates", "fdr", "chunk-size", "seed", "threads", "tables-only"}
    for flag in flags:
        load(f"{BASE}{flag}:")
    rows = dict(re.findall(r"(?m)^\| `(\w+)` \|(.*)", (PROJECT / "docs/config.md").read_text()))
    assert set(rows) == set(OPTIONS)
    for name, option in OPTIONS.items():
        default = rows[name].split("|")[0].strip(" `")
        assert option.default in (None, ()) or default == str(option.default).replace("False", "false")
        assert not option.flag or option.flag == name.replace("_", "-") or f"--{option.flag}" in rows[name]


def test_labels_become_distinct_harmless_file_names():
    labels = ["a/b", "a~2Fb", "a%2Fb", "..", ".", "{x}", "$(id)", "a b", "é" * 300, "é" * 300 + "x", "\udcff"]
    names = list(map(file_name, labels))
    assert len(set(names)) == len(labels)
    assert all(re.fullmatch(r"[\w~][\w.~]{0,119}", name, re.ASCII) for name in names)
    assert file_name("hg38,panTro4-mm10") == "hg38,panTro4-mm10"
