"""The stand-in's pinned host memory."""

import sys
import weakref

import numpy as np


def empty_pinned(shape, dtype=float, order="C"):
    array = np.full(shape, np.nan, dtype, order)
    sys.modules["cupy"].control.pinned.append(weakref.ref(array))
    return array
