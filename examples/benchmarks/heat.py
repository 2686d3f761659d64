"""Heat conduction in parts, against scripts written for scikit-fem; and chosen steps against fixed.

Both sides start from nothing, use the same 8-node elements, and must agree. The scripts use the
fastest ordering that SciPy's LU has, factor the transient once, and give Newton its exact matrix.
"""

import sys

import numpy as np
from harness import best_time, check, exit_status, report
from scipy.sparse.linalg import splu

import effcond as ec
from effcond import heat
from effcond.elements.integrals import Integrals

CELLS = 182  # along each side: 100,101 nodes
STEPS, STEP = 200, 1e-3
K = ec.rotate((10, 1), degrees=30)
PROBE = np.array([[0.5, 0.5], [1.0, 1.0]])
SIGMA = 5.670374419e-8


def our_transient():
    conditions = [heat.Temperature("xmin", 100), heat.Convection("xmax", 5, 20)]
    problem = heat.Problem(
        ec.rectangle_mesh(1, CELLS), heat.Material(K, heat_capacity=1), conditions
    )
    end = problem.transient(20, STEPS * STEP, STEP, save_every=10)[-1]
    return at_probes(problem.mesh.points, end.temperature)


def our_nonlinear():
    conditions = [heat.Temperature("xmin", 1000), heat.Radiation(["xmax", "ymax"], 0.9, 300)]
    material = heat.Material(lambda T: 5 + 0.02 * T)
    solution = heat.Problem(ec.rectangle_mesh(1, CELLS), material, conditions).steady()
    return at_probes(solution.mesh.points, solution.temperature)


def at_probes(points, temperature):
    return np.array([temperature[np.abs(points - p).sum(axis=1).argmin()] for p in PROBE])


def factor(matrix):
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve


def their_bases(on_edge):
    import skfem

    grid = np.linspace(0, 1, CELLS + 1)
    mesh, element = skfem.MeshQuad.init_tensor(grid, grid), skfem.ElementQuadS2()
    basis = skfem.Basis(mesh, element, intorder=4)
    edge = skfem.FacetBasis(mesh, element, intorder=4, facets=mesh.facets_satisfying(on_edge))
    held = basis.get_dofs(lambda x: x[0] == 0).all()
    return basis, edge, held, basis.complement_dofs(held)


def their_transient():
    from skfem import BilinearForm, LinearForm
    from skfem.helpers import dot, grad

    basis, edge, held, free = their_bases(lambda x: x[0] == 1)
    mass = BilinearForm(lambda u, v, _: u * v)
    stiffness = BilinearForm(lambda u, v, _: dot(np.tensordot(K, grad(u), 1), grad(v)))
    C, A = mass.assemble(basis) / STEP, stiffness.assemble(basis) + 5 * mass.assemble(edge)
    left, right = (C + A / 2).tocsr()[free], (C - A / 2).tocsr()[free]
    load = LinearForm(lambda v, _: 5 * 20 * v).assemble(edge)[free]
    load -= left[:, held] @ np.full(len(held), 100.0)
    solve, T, saved = factor(left[:, free]), np.full(basis.N, 20.0), []
    for step in range(1, STEPS + 1):
        T[free], T[held] = solve(right @ T + load), 100
        if step % 10 == 0:
            saved.append(T.copy())
    return at_probes(basis.doflocs.T, saved[-1])


def their_nonlinear():
    from skfem import BilinearForm, LinearForm
    from skfem.helpers import dot, grad

    basis, edge, _, free = their_bases(lambda x: (x[0] == 1) | (x[1] == 1))
    conduction = LinearForm(lambda v, w: w.k * dot(grad(w.T), grad(v)))
    tangent = BilinearForm(lambda u, v, w: dot(w.k * grad(u) + 0.02 * u * grad(w.T), grad(v)))
    radiation = LinearForm(lambda v, w: 0.9 * SIGMA * (w.T**4 - 300**4) * v)
    radiation_tangent = BilinearForm(lambda u, v, w: 3.6 * SIGMA * w.T**3 * u * v)
    T = np.full(basis.N, 1000.0)
    while True:
        inside, outside = basis.interpolate(T), edge.interpolate(T)
        k = 5 + 0.02 * np.asarray(inside)
        residual = conduction.assemble(basis, T=inside, k=k) + radiation.assemble(edge, T=outside)
        matrix = tangent.assemble(basis, T=inside, k=k) + radiation_tangent.assemble(
            edge, T=outside
        )
        correction = factor(matrix[free][:, free])(-residual[free])
        T[free] += correction
        # Convergence is quadratic, so what is left is about the square of this.
        if np.abs(correction).max() < 1e-5 * 700:
            return at_probes(basis.doflocs.T, T)


def quenched(x, t):
    """The unit square, from 1, after its sides x = 0 and y = 0 were suddenly put at 0."""
    roots = np.pi * (np.arange(40) + 0.5)
    return (np.sin(x[..., None] * roots) @ (2 / roots * np.exp(-(roots**2) * t))).prod(axis=1)


def sudden_start(tol=1e-3):
    """The fixed steps are given the mesh that `tol` found, and the best θ and step, for nothing.

    They must be within `tol` at the times 1/64, 2/64, ..., 1. The time of `tol` includes all of its
    refinement and its estimate of the error.
    """

    def on(mesh):
        held = heat.Temperature(["xmin", "ymin"], 0)
        return heat.Problem(mesh, heat.Material(1, heat_capacity=1), held)

    def error(solutions):
        misses = [rule.values(s.temperature) - quenched(rule.x, s.time) for s in solutions]
        return np.sqrt(np.square(misses) @ rule.weights).max()

    def fixed(theta, count, end=1.0):
        return on(chosen.mesh).transient(1, end, 1 / 64 / count, theta=theta, save_every=count)

    seconds, chosen = best_time(lambda: on(ec.rectangle_mesh(1, 2)).transient(1, 1, tol=tol))
    rule = Integrals(chosen.mesh.points, chosen.mesh.blocks, 4)
    check("sudden start: true error over tol", error(chosen[1:]) / tol, at_most=1)
    # The error is largest at the first time, so a short run finds the step.
    count, theta = next(
        (count, theta)
        for count in range(1, 1000)
        for theta in (0.5, 0.55, 2 / 3, 1)
        if error(fixed(theta, count, 1 / 64)[1:]) <= tol
    )
    their_seconds, history = best_time(lambda: fixed(theta, count))
    check("sudden start: the same for the best fixed step", error(history[1:]) / tol, at_most=1)
    note = f"{seconds:.2f} s for {chosen.info['steps']} steps, against {their_seconds:.2f} s"
    note += f" for {64 * count} at θ = {theta:.2f}"
    report(
        "sudden start: time of tol over the best fixed step's", seconds / their_seconds, note=note
    )


def main():
    sudden_start()
    try:
        import skfem  # noqa: F401
    except ImportError:
        print("scikit-fem is not installed: nothing to compare with")
        return
    cases = {
        f"{STEPS} linear steps, 100,101 nodes": (our_transient, their_transient),
        "k(T) with radiation, steady, 100,101 nodes": (our_nonlinear, their_nonlinear),
    }
    for case, (ours, theirs) in cases.items():
        (our_time, found), (their_time, expected) = best_time(ours, 2), best_time(theirs, 2)
        np.testing.assert_allclose(found, expected, rtol=1e-8)
        note = f"{our_time:.2f} s against {their_time:.2f} s"
        report(f"{case}: speed over scikit-fem", their_time / our_time, note=note)


if __name__ == "__main__":
    sudden_start() if "sudden" in sys.argv else main()
    sys.exit(exit_status())
