"""What every client's script is given, and how it checks an answer."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Setup:
    """One venue, as the sandbox's control API describes it."""

    url: str
    archive_url: str | None
    markets: list[str]
    keys: dict[str, str]


def expect(what: str, found: object, wanted: object) -> None:
    """Unlike `assert`, this shows both values and cannot be optimised away."""
    if found != wanted:
        raise SystemExit(f"{what}: found {found!r}, wanted {wanted!r}")
