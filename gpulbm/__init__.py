"""Lattice Boltzmann solver for linear acoustics. The names below are its public interface."""

from gpulbm.errors import (
    BackendError,
    BlowUpError,
    GpulbmError,
    GpulbmWarning,
    InputError,
    OutputError,
    TooLargeError,
)
from gpulbm.lattice.derivation import derive
from gpulbm.lattice.scheme import Scheme
from gpulbm.model.background import Background
from gpulbm.model.boundaries import Absorbing, Periodic
from gpulbm.model.decay import Octave
from gpulbm.model.gas import Gas
from gpulbm.model.geometry.mesh import Mesh
from gpulbm.model.geometry.shapes import Box, Cylinder, Mask, SignedDistance, Sphere
from gpulbm.model.grid import Grid
from gpulbm.model.impulse import Impulse
from gpulbm.model.initial import GaussPulse
from gpulbm.model.materials.material import Material
from gpulbm.model.signals import Gauss, Ricker, Sampled, Tone
from gpulbm.model.source_field import SourceField
from gpulbm.model.sources import Monopole
from gpulbm.model.walls import Impedance, Rigid
from gpulbm.simulation import Record, Simulation, Totals
from gpulbm.version import __version__

__all__ = [
    "Absorbing",
    "BackendError",
    "Background",
    "BlowUpError",
    "Box",
    "Cylinder",
    "Gas",
    "Gauss",
    "GaussPulse",
    "GpulbmError",
    "GpulbmWarning",
    "Grid",
    "Impedance",
    "Impulse",
    "InputError",
    "Mask",
    "Material",
    "Mesh",
    "Monopole",
    "Octave",
    "OutputError",
    "Periodic",
    "Record",
    "Ricker",
    "Rigid",
    "Sampled",
    "Scheme",
    "SignedDistance",
    "Simulation",
    "SourceField",
    "Sphere",
    "Tone",
    "TooLargeError",
    "Totals",
    "__version__",
    "derive",
]
