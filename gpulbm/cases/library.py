"""The materials of a case, and the faces, obstacles and meshes that use them."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path

from gpulbm.errors import InputError
from gpulbm.geometry.mesh.readers import read_mesh
from gpulbm.materials.material import Branches, Material
from gpulbm.materials.walls import Rigid
from gpulbm.text import MOST_NAMES_TO_MEND, some_names

BranchesByName = Mapping[str, Branches]


class MaterialLibrary:
    """Hands out walls by name, and notes which were never asked for."""

    def __init__(self, walls: Mapping[str, Material | Rigid]) -> None:
        self.walls = walls
        self.unused = dict.fromkeys(walls)

    def named(self, name: str) -> Material | Rigid:
        if name not in self.walls:
            known = f"The case has {some_names('material', list(self.walls))}. " if self.walls else ""
            raise InputError(
                f"There is no material {name!r}. {_hint(name, self.walls) or known}"
                "Each needs a table under [materials]."
            )
        self.unused.pop(name, None)
        return self.walls[name]

    def of_mesh(self, file: Path) -> dict[str, Material | Rigid]:
        """One for each name in the file. Empty if the case has no materials, or the file no names."""
        names = read_mesh(file).names if self.walls else ()
        if not any(names) and "" not in self.walls:
            return {}
        if missing := [name for name in names if name not in self.walls]:
            spare = [name for name in self.walls if name not in names]
            unnamed = "The name '' stands for the triangles that have none. " if "" in missing else ""
            raise InputError(
                f"The mesh {file} has the {some_names('name', missing, MOST_NAMES_TO_MEND)} with no "
                f"material. {unnamed}{_hint(missing[0], spare)}Give each name a table under [materials], "
                "where rigid = true makes a hard surface, or give the whole mesh one material."
            )
        return {name: self.named(name) for name in names}

    def check_used(self, name: str) -> None:
        if name in self.unused:
            raise InputError(
                f"Nothing uses the material {name!r}. Name it as the material of a face or an obstacle, or "
                "in a mesh file, or remove it."
            )


def _hint(name: str, choices: Iterable[str]) -> str:
    spellings = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(name.casefold(), spellings, n=1)
    return f"Is {spellings[nearest[0]]!r} meant for {name!r}? " if nearest else ""
