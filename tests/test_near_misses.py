import pytest

from sphscan.errors import near_misses


@pytest.mark.parametrize(
    "pair",
    [
        ("hg19", "hg38"),
        ("Mouse1", "mouse"),
        ("muose", "mouse"),
        ("gorila", "gorilla"),
        ("panTro4", "panTri4"),
        ("homo-sapiens", "Homo_sapiens"),
        ("Canis_lupus", "Canis_lupus_familiaris"),
    ],
)
def test_other_spellings_of_a_species_are_suggested(pair):
    for name, other in (pair, pair[::-1]):
        assert near_misses(name, ["danRer11", other]) == [other]


@pytest.mark.parametrize(
    "pair",
    [
        ("speTri2", "petMar2"),
        ("loxAfr3", "fr3"),
        ("falChe1", "falPer1"),
        ("cat", "rat"),
        ("t1", "t2"),
        ("Castor_canadensis", "Ovis_canadensis"),
        ("Mus_pahari", "Mus_caroli"),
    ],
)
def test_other_species_are_not_suggested(pair):
    for name, other in (pair, pair[::-1]):
        assert near_misses(name, [other]) == []
