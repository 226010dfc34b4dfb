import math

from bench.validation.problems import PROBLEMS
from gpulbm.cli.console import report, table

rows = []
for name, (solve, grids) in PROBLEMS.items():
    found = list(map(solve, grids))
    for quantity in found[0]:
        errors = [each[quantity] for each in found]
        order = math.log(errors[0] / errors[-1]) / math.log(grids[-1] / grids[0])
        shown = ", ".join(f"{100 * error:.2g}%" for error in errors)
        rows.append([name, quantity, ", ".join(map(str, grids)), shown, f"{order:.1f}"])
report(False, {}, table(["Problem", "Of the", "Cells a radius", "Errors", "Order"], rows))
