"""YAML whose aliases cannot make a short text stand for a huge one."""

from typing import Any

import yaml

from sphscan.errors import UsageError

MAX_ALIASED_CHARACTERS = 1_000_000


class BoundedLoader(yaml.BaseLoader):
    """Loads every value as text, and limits the expansion of aliases. Errors have a line but no file."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._n_aliased = 0
        self._length_of: dict[yaml.Node | None, int] = {}

    def compose_node(self, parent: Any, index: Any) -> yaml.Node | None:
        event = self.peek_event()
        node = super().compose_node(parent, index)
        if isinstance(event, yaml.AliasEvent):
            # An alias inside its own anchor has no length yet, and no end.
            self._n_aliased += self._length_of.get(node, MAX_ALIASED_CHARACTERS + 1)
            if self._n_aliased > MAX_ALIASED_CHARACTERS:
                raise UsageError(
                    f"the aliases (*name) expand past the limit of {MAX_ALIASED_CHARACTERS:,} characters.",
                    line=event.start_mark and event.start_mark.line + 1,
                )
        elif event.anchor:
            self._length_of[node] = self._length(node)
        return node

    def _length(self, node: Any) -> int:
        """The node's length with aliases expanded, counting one character between values."""
        if node in self._length_of:
            return self._length_of[node]
        if isinstance(node, yaml.ScalarNode):
            return 1 + len(node.value)
        return 1 + sum(map(self._length, node if isinstance(node, tuple) else node.value))
