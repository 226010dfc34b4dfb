"""The unit of length that a mesh's header states."""

import re
from pathlib import Path

from gpulbm.geometry.mesh.readers.common import decoded

OPENING_BYTES = 4096
STATEMENT = re.compile(
    r"^[ \t]*(?:#|solid\b).*?\bunits?\b(?: are)?[ \t=:\"']+([a-z]+)", re.IGNORECASE | re.MULTILINE
)
METRES_BY_SPELLING = {
    r"mm|millimet(er|re)s?": 0.001,
    r"cm|centimet(er|re)s?": 0.01,
    r"inch(es)?": 0.0254,
    r"ft|foot|feet": 0.3048,
    r"yards?": 0.9144,
    r"km|kilomet(er|re)s?": 1000.0,
}


def stated_unit(path: Path) -> tuple[str, float] | None:
    """Its name and its length in metres. None if it is the metre, or the file names none."""
    with path.open("rb") as file:
        header = decoded(file.read(OPENING_BYTES))
    for word in STATEMENT.findall(header):
        for spelling, metres in METRES_BY_SPELLING.items():
            if re.fullmatch(spelling, word, re.IGNORECASE):
                return word, metres
    return None
