"""Reads one scene of `vtk_versions` with VTK, and fails if it differs. It needs only VTK and NumPy."""

import sys
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOHDF import vtkHDFReader


def check(scene: Path) -> None:
    wanted = np.load(scene / "wanted.npz")
    shape = wanted["pressure"].shape[2:]
    reader = vtkHDFReader()
    reader.SetFileName(str(scene / "fields.vtkhdf"))
    reader.UpdateInformation()
    assert reader.GetNumberOfSteps() == len(wanted["time"])
    # Forward and back, by time, as ParaView's slider asks.
    for index in (*range(len(wanted["time"])), 1, 0):
        reader.UpdateTimeStep(wanted["time"][index])
        image = reader.GetOutputDataObject(0)
        assert_allclose(reader.GetTimeValue(), wanted["time"][index])
        points = np.array([image.GetPoint(n) for n in range(image.GetNumberOfPoints())])
        places = (points[:, : len(shape)] - wanted["corner"]) / wanted["spacing"]
        assert_allclose(places, places.round(), atol=0.002, err_msg="Points are off the cells' centres")
        cells = places.round().astype(int)
        assert set(map(tuple, cells.tolist())) == set(np.ndindex(shape)), "Points are in the wrong cells"
        for name in ("solid", "pressure", "velocity"):
            values = wanted[name][index][:, *cells.T]
            found = vtk_to_numpy(image.GetPointData().GetArray(name)).reshape(len(points), -1).T
            assert_array_equal(found[: len(values)], values, err_msg=name)


if __name__ == "__main__":
    check(Path(sys.argv[1]))
