"""Case files, results and checkpoints. The names below are this package's public interface."""

from gpulbm.io.case.loading import Case, load_case
from gpulbm.io.estimate import estimate_case
from gpulbm.io.pictures.results import plot_results
from gpulbm.io.runner import Stopped, run_case

__all__ = ["Case", "Stopped", "estimate_case", "load_case", "plot_results", "run_case"]
