"""What the readers of GFF and of columns have in common."""

from collections.abc import Sequence

from sphscan.formats.annotations.features import Container, Feature, Features, Wanted


class Layout:
    """Turns the lines of one file into features. Its errors leave the file and the line to the caller."""

    def __init__(self, wanted: Wanted, title: str, notes: Sequence[str] = ()) -> None:
        self.wanted, self.title, self.notes = wanted, title, notes
        self.containers: dict[str, Container] = {}
        self.n_with_introns = 0
        self.is_taken: dict[str, bool] = {}  # By each type that the file has.
        self._types = {name.casefold() for name in wanted.types}

    def parse(self, line: str, number: int) -> Sequence[Feature]:
        raise NotImplementedError

    def finish(self, features: Features) -> None:
        """Settles what only the whole file can tell."""

    def takes(self, kind: str) -> bool:
        if kind not in self.is_taken:
            self.is_taken[kind] = not self._types or kind.casefold() in self._types
        return self.is_taken[kind]
