"""A cylinder at Re 150 for OpenFOAM's `pimpleFoam`, with a diameter, a stream and a density of 1."""

import math
import os
import shutil
import subprocess
from pathlib import Path

VISCOSITY = 1 / 150
WALL_RADIUS, FAR_RADIUS = 0.5, 40.0
CELLS_ROUND, CELLS_OUT = 96, 72
RECORD_START, RECORD_END, FRAME_GAP = 80, 160, 0.2
# Where Debian keeps OpenFOAM's own settings
DEBIAN_PROJECT = "/usr/share/openfoam"

SCHEMES = """
ddtSchemes { default backward; }
gradSchemes { default Gauss linear; }
divSchemes { default Gauss linear; div(phi,U) Gauss linearUpwind grad(U); }
laplacianSchemes { default Gauss linear corrected; }
interpolationSchemes { default linear; }
snGradSchemes { default corrected; }
"""
SOLUTION = """
solvers {
    p { solver GAMG; smoother GaussSeidel; tolerance 1e-8; relTol 0.01; }
    pFinal { $p; relTol 0; }
    "U.*" { solver smoothSolver; smoother symGaussSeidel; tolerance 1e-9; relTol 0; }
}
PIMPLE { nOuterCorrectors 2; nCorrectors 1; nNonOrthogonalCorrectors 0; }
"""
# The start is askew, so that shedding sets in early.
VELOCITY = """
dimensions [0 1 -1 0 0 0 0];
internalField uniform (1 0.3 0);
boundaryField {
    cylinder { type noSlip; }
    inlet { type fixedValue; value uniform (1 0 0); }
    outlet { type zeroGradient; }
    sides { type empty; }
}
"""
PRESSURE = """
dimensions [0 2 -2 0 0 0 0];
internalField uniform 0;
boundaryField {
    "cylinder|inlet" { type zeroGradient; }
    outlet { type fixedValue; value uniform 0; }
    sides { type empty; }
}
"""


def solve(folder: Path) -> None:
    """Writes the case and runs it, which takes some minutes. The frames are ASCII."""
    _write(folder / "system/blockMeshDict", _o_grid())
    _write(folder / "system/fvSchemes", SCHEMES)
    _write(folder / "system/fvSolution", SOLUTION)
    _write(folder / "system/decomposeParDict", "numberOfSubdomains 3; method simple; coeffs { n (3 1 1); }")
    _write(folder / "constant/transportProperties", f"transportModel Newtonian; nu {VISCOSITY};")
    _write(folder / "constant/turbulenceProperties", "simulationType laminar;")
    _write(folder / "0/U", VELOCITY, "volVectorField")
    _write(folder / "0/p", PRESSURE, "volScalarField")
    _control(folder, RECORD_START, RECORD_START / 2)
    _call(folder, "blockMesh")
    _call(folder, "pimpleFoam")
    _control(folder, RECORD_END, FRAME_GAP)
    _call(folder, "pimpleFoam")


def copy_as_binary(folder: Path, copy: Path) -> None:
    shutil.copytree(folder, copy)
    _control(copy, RECORD_END, FRAME_GAP, "binary")
    _call(copy, "foamFormatConvert")


def copy_decomposed(folder: Path, copy: Path) -> None:
    """With the frames in the processors' folders alone, as a parallel run leaves them."""
    shutil.copytree(folder, copy)
    _call(copy, "decomposePar", "-time", f"{RECORD_START}:")
    for frame in copy.glob("[1-9]*"):
        shutil.rmtree(frame)


def _control(folder: Path, end: float, gap: float, encoding: str = "ascii") -> None:
    _write(
        folder / "system/controlDict",
        f"application pimpleFoam; startFrom latestTime; stopAt endTime; endTime {end}; deltaT 0.025;\n"
        f"writeControl runTime; writeInterval {gap}; writeFormat {encoding}; writePrecision 8;",
    )


def _o_grid() -> str:
    """Four blocks. The first lies downstream."""

    def point(radius: float, eighths: int, z: int) -> str:
        angle = eighths * math.pi / 4
        return f"({radius * math.cos(angle)} {radius * math.sin(angle)} {z})"

    def vertex(quarter: int, far: int, z: int) -> int:
        return 8 * z + 4 * far + quarter % 4

    def side(quarter: int, far: int) -> str:
        corners = [(quarter, 0), (quarter + 1, 0), (quarter + 1, 1), (quarter, 1)]
        return f"({' '.join(str(vertex(turn, far, z)) for turn, z in corners)})"

    def block(quarter: int) -> str:
        corners = [(quarter, 0), (quarter, 1), (quarter + 1, 1), (quarter + 1, 0)]
        numbers = " ".join(str(vertex(turn, far, z)) for z in (0, 1) for turn, far in corners)
        return f"hex ({numbers}) ({CELLS_OUT} {CELLS_ROUND // 4} 1) simpleGrading (80 1 1)"

    radii = (WALL_RADIUS, FAR_RADIUS)
    places = [(quarter, far, z) for z in (0, 1) for far in (0, 1) for quarter in range(4)]
    vertices = (point(radii[far], 2 * quarter - 1, z) for quarter, far, z in places)
    arcs = (
        f"arc {vertex(quarter, far, z)} {vertex(quarter + 1, far, z)} {point(radii[far], 2 * quarter, z)}"
        for quarter, far, z in places
    )
    return f"""
vertices ({" ".join(vertices)});
blocks ({" ".join(map(block, range(4)))});
edges ({" ".join(arcs)});
defaultPatch {{ name sides; type empty; }}
boundary (
    cylinder {{ type wall; faces ({" ".join(side(quarter, 0) for quarter in range(4))}); }}
    inlet {{ type patch; faces ({" ".join(side(quarter, 1) for quarter in (1, 2, 3))}); }}
    outlet {{ type patch; faces ({side(0, 1)}); }}
);
"""


def _write(path: Path, body: str, kind: str = "dictionary") -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    header = f"FoamFile {{ version 2.0; format ascii; class {kind}; object {path.name}; }}"
    path.write_text(f"{header}\n{body}\n")


def _call(folder: Path, *command: str) -> None:
    environment = {"WM_PROJECT_DIR": DEBIAN_PROJECT, **os.environ, "PWD": str(folder.resolve())}
    with (folder / f"log.{command[0]}").open("w") as log:
        subprocess.run(command, cwd=folder, env=environment, stdout=log, stderr=log, check=True)
