"""Lattice Boltzmann solver for linear acoustics. The names below are its public interface."""

from gpulbm.background.background import Background
from gpulbm.errors import (
    BackendError,
    BlowUpError,
    GpulbmError,
    GpulbmWarning,
    InputError,
    OutputError,
    TooLargeError,
)
from gpulbm.gas import Gas
from gpulbm.geometry.boundaries import Absorbing, Periodic
from gpulbm.geometry.mesh.mesh import Mesh
from gpulbm.geometry.shapes import Box, Cylinder, Mask, SignedDistance, Sphere
from gpulbm.grid.grid import Grid
from gpulbm.grid.initial import GaussPulse
from gpulbm.lattice.derivation import derive
from gpulbm.lattice.scheme import Scheme
from gpulbm.materials.material import Material
from gpulbm.materials.walls import Impedance, Rigid
from gpulbm.receivers.maps import Map, MapResult
from gpulbm.rooms.decay import Octave
from gpulbm.simulation import Record, Simulation, Totals
from gpulbm.sources.directional import DirectionalSource
from gpulbm.sources.fields.source_field import SourceField
from gpulbm.sources.flows.flow_source import FlowSource
from gpulbm.sources.impulse import Impulse
from gpulbm.sources.monopole import Monopole
from gpulbm.sources.signals import Gauss, Ricker, Sampled, Tone
from gpulbm.version import __version__

__all__ = [
    "Absorbing",
    "BackendError",
    "Background",
    "BlowUpError",
    "Box",
    "Cylinder",
    "DirectionalSource",
    "FlowSource",
    "Gas",
    "Gauss",
    "GaussPulse",
    "GpulbmError",
    "GpulbmWarning",
    "Grid",
    "Impedance",
    "Impulse",
    "InputError",
    "Map",
    "MapResult",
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
