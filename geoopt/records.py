"""Records whose named fields can also be looked up by name, as they are in files and in messages."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

Value = TypeVar("Value")


class Record(Mapping[str, Value]):
    """The base of such a dataclass. A field that is None counts as absent."""

    def by_name(self) -> dict[str, Value]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def __getitem__(self, name: str) -> Value:
        return self.by_name()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.by_name())

    def __len__(self) -> int:
        return len(self.by_name())

    def __or__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**self, **other}
