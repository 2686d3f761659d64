"""Collocation against NGSolve on regular arrays, and on cells of many random fibers.

Run with no argument for all of it, or with any of: arrays, many.
"""

import math
import sys
import time

from harness import best_time, in_new_process, report

import effcond as ec

# Fraction, ratio, converged value, and the cheapest (degree, mesh size) found for 1e-9.
ARRAYS = [(0.5, 10, 2.415467380187, (8, 1.0)), (0.785, 50, 20.484906769, (6, 0.1))]


def with_effcond(fraction, ratio):
    cell = ec.square_array(fraction)
    return ec.effective_conductivity(cell, {"matrix": 1, "inclusion": ratio}, tol=1e-9).value


def with_ngsolve(fraction, ratio, degree, size, **meshing):
    """A quarter cell between plates, with curved elements, meshing included."""
    import ngsolve as ng
    from netgen.geom2d import SplineGeometry

    r = 2 * math.sqrt(fraction / math.pi)
    shape = SplineGeometry()
    corners = [(0, 0), (r, 0), (1, 0), (1, 1), (0, 1), (0, r), (r, r)]
    p = [shape.AppendPoint(*corner) for corner in corners]
    for i, (region, side) in enumerate(
        [(2, ""), (1, ""), (1, "cold"), (1, ""), (1, "hot"), (2, "hot")]
    ):
        shape.Append(
            ["line", p[i], p[(i + 1) % 6]], leftdomain=region, rightdomain=0, bc=side or "wall"
        )
    shape.Append(["spline3", p[1], p[6], p[5]], leftdomain=2, rightdomain=1, bc="arc")
    mesh = ng.Mesh(shape.GenerateMesh(maxh=size, **meshing))
    mesh.Curve(degree)
    space = ng.H1(mesh, order=degree, dirichlet="hot|cold")
    u, v = space.TnT()
    k = ng.CoefficientFunction([1, ratio])
    matrix = ng.BilinearForm(k * ng.grad(u) * ng.grad(v) * ng.dx, symmetric=True).Assemble().mat
    field = ng.GridFunction(space)
    field.Set(1 - ng.x, ng.BND)
    field.vec.data -= matrix.Inverse(space.FreeDofs(), "sparsecholesky") * (matrix * field.vec)
    return ng.InnerProduct((matrix * field.vec).Evaluate(), field.vec)


def arrays():
    for fraction, ratio, exact, settings in ARRAYS:
        case = f"square array {fraction}, ratio {ratio}"
        ours, value = best_time(lambda: with_effcond(fraction, ratio), repeat=30)  # noqa: B023
        report(f"{case}: whole call", ours * 1e3, unit="ms")
        report(f"{case}: relative error", abs(value / exact - 1), at_most=1e-9)
        try:
            theirs, value = best_time(lambda: with_ngsolve(fraction, ratio, *settings), repeat=10)  # noqa: B023
        except ImportError:
            print("NGSolve is not installed: no comparison.")
            continue
        note = f"NGSolve: {theirs * 1e3:.3g} ms, error {abs(value / exact - 1):.0e}"
        report(f"{case}: faster than NGSolve", theirs / ours, at_least=10, unit="times", note=note)


def solve_many(cell, tol):
    start = time.perf_counter()
    result = ec.effective_conductivity(cell, {"matrix": 1, "inclusion": 50}, tol=tol)
    return time.perf_counter() - start, result


def many():
    for count, tol, seconds in [(100, 1e-6, 2), (1000, 1e-4, 30)]:
        cell = ec.random_fibers(0.6, count, min_gap=0.02, seed=0)
        peak, (elapsed, result) = in_new_process(solve_many, cell, tol)
        case = f"{count} fibers, fraction 0.6, ratio 50, tol {tol:g}"
        note = f"{result.method}, {result.info['unknowns']} unknowns"
        report(f"{case}: time", elapsed, at_most=seconds, unit="s", note=note)
        report(f"{case}: memory", peak / 1e9, at_most=2, unit="GB")
        report(f"{case}: error", result.error / result.value, at_most=tol)


def main():
    for part in (arrays, many):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()


if __name__ == "__main__":
    main()
