"""This release, and what a stored file must share with it and with the case that takes the file up."""

from collections.abc import Mapping
from typing import Any

from gpulbm.errors import InputError

__version__ = "0.2.0"


def check_version(name: object, found: int, newest: int) -> None:
    if found > newest:
        raise InputError(
            f"{name} has the newer format version {found}, and gpulbm {__version__} reads up to {newest}. "
            "Upgrade gpulbm."
        )


def check_same(name: object, what: str, stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    if differing := [key for key in {**stored, **wanted} if stored.get(key) != wanted.get(key)]:
        raise InputError(
            f"{name} comes from different {what}: the case differs in its {', '.join(differing)}. "
            "Resume with the case that wrote it, or run into another folder."
        )
