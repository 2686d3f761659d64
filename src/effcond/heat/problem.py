"""A part with its materials and conditions, and its two analyses."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from effcond.elements.outline import Outline, unjoined
from effcond.errors import ConvergenceError, InputError
from effcond.geometry.blocks import facets
from effcond.geometry.mesh import Mesh
from effcond.heat.conditions import Condition
from effcond.heat.equations.balance import Balance, Step
from effcond.heat.equations.body import Body
from effcond.heat.history import History
from effcond.heat.material import Material, materials_of
from effcond.heat.solution import Solution
from effcond.heat.solvers import newton
from effcond.heat.solvers.adaptive import Adaptation
from effcond.heat.solvers.analyses import Steady, Transient
from effcond.heat.solvers.changes import SAMPLES
from effcond.heat.solvers.clock import Clock
from effcond.heat.solvers.initial import Initial, first_solution
from effcond.heat.solvers.linear import Solver
from effcond.heat.solvers.sampling import narrow_load, warn_of_cut_masks
from effcond.heat.solvers.stability import Stability
from effcond.heat.solvers.table_ranges import Extremes, warn_of_short_tables
from effcond.support import checks, memory, units
from effcond.support.progress import bar
from effcond.support.types import MeshioMesh, Phase
from effcond.support.warn import warn


class Problem:
    """Heat conduction in a part: ``∂H/∂t = ∇·(k ∇T) + source``.

    Parameters
    ----------
    mesh
        A `Mesh`, in 2-D or 3-D, or a ``meshio.Mesh``.
    materials
        One `Material`, or one for each region of the mesh.
    conditions
        `Temperature`, `Flux`, `Convection` and `Radiation`. The last three add up where they
        overlap. The rest of the surface is insulated.
    absolute_zero, stefan_boltzmann
        For radiation: -273.15 allows degrees Celsius, and another constant other units than SI.
        Temperatures that are quantities with a unit go to this scale, as do the results.

    References
    ----------
    Grove (1985), Anisotropy of Heat Conduction in Fibre-Reinforced Composites, PhD thesis, Plymouth
    Polytechnic, chapters 5 and 6.

    Examples
    --------
    NAFEMS benchmark T4, whose target is 18.3 °C:

    >>> from effcond import heat, rectangle_mesh
    >>> conditions = [heat.Temperature("ymin", 100), heat.Convection(["xmax", "ymax"], 750, 0)]
    >>> problem = heat.Problem(rectangle_mesh((0.6, 1), (24, 40)), heat.Material(52), conditions)
    >>> print(f"{problem.steady().at((0.6, 0.2)):.1f}")
    18.3
    """

    def __init__(
        self,
        mesh: Mesh | MeshioMesh,
        materials: Material | Mapping[Any, Material],
        conditions: Condition | Iterable[Condition] = (),
        *,
        absolute_zero: float = 0.0,
        stefan_boltzmann: float = 5.670374419e-8,
    ) -> None:
        mesh = _as_mesh(mesh)
        given = tuple(conditions) if isinstance(conditions, Iterable) else (conditions,)
        for condition in given:
            if not isinstance(condition, Condition):
                raise InputError(
                    "conditions must be a list of heat.Temperature, Flux, Convection and "
                    f"Radiation, but holds {checks.shown(condition)}"
                )
        self._constants = (
            _checked_zero(absolute_zero),
            checks.number("stefan_boltzmann", stefan_boltzmann, units.RADIATION_CONSTANT, above=0),
        )
        entries = sum(block.nodes.size * block.nodes.shape[1] for block in mesh.blocks)
        memory.require(50.0 * entries, f"a part of {mesh.cell_count} cells", "Coarsen the mesh.")
        self._body = Body(mesh, materials_of(mesh, materials), given, *self._constants)
        if fault := unjoined(mesh, [Outline.of(mesh, sides) for sides in facets(mesh.blocks)]):
            warn(fault)

    @property
    def mesh(self) -> Mesh:
        """The mesh."""
        return self._body.mesh

    @property
    def materials(self) -> dict[Phase, Material]:
        """The material of each region."""
        return dict(zip(self.mesh.phases, self._body.materials, strict=True))

    @property
    def conditions(self) -> tuple[Condition, ...]:
        """The conditions, in their order."""
        return tuple(self._body.conditions)

    def __repr__(self) -> str:
        return f"<Problem on {self.mesh!r} with {len(self.conditions)} conditions>"

    def __getstate__(self) -> tuple[Any, ...]:
        body = self._body
        return body.mesh, body.materials, self.conditions, *self._constants, body.surface.drawn

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._body, self._constants = Body(*state), state[3:5]

    @classmethod
    def _of(cls, *state: Any) -> Problem:
        """From the arguments of a `Body`, which have been checked."""
        problem = cls.__new__(cls)
        problem.__setstate__(state)
        return problem

    def _refined(self, mesh: Mesh) -> Problem:
        """The same on a refinement of its mesh."""
        *state, drawn = self.__getstate__()
        return self._of(mesh, *state[1:], drawn or self.mesh)

    @cached_property
    def _stand_in(self) -> tuple[Problem, bool] | None:
        return self._reduced(checks.pickles)

    def _reduced(self, storable: Callable[[object], bool]) -> tuple[Problem, bool] | None:
        """If it cannot be stored, a problem that can, and whether that has its conductivities."""
        materials = self._body.materials
        if storable((materials, self.conditions)):
            return None
        conducts = all(
            "alpha" not in m._conductivity.depends and storable((m.conductivity, m.orientation))
            for m in materials
        )
        bare = tuple(
            Material(m.conductivity, orientation=m.orientation) if conducts else Material(1.0)
            for m in materials
        )
        return self._of(self.mesh, bare, (), *self.__getstate__()[3:]), conducts

    def steady(
        self,
        *,
        initial: Initial | None = None,
        time: float = 0.0,
        max_iterations: int = 200,
        tol: float | None = None,
        progress: bool | None = None,
    ) -> Solution:
        """Find the steady state.

        Parameters
        ----------
        initial
            A guess for a nonlinear problem, in any form that `transient` takes.
        time
            When to read the values that depend on time.
        max_iterations
            Of Newton's method, after which it raises `ConvergenceError`.
        tol
            Refine the mesh until `Solution.error` is within this share of the range of the
            temperature; if that fails, warn. The cells become quadratic, and keep the shape that
            they draw. Without ``tol`` the mesh is solved as it is, with no estimate of the error.
        progress
            ``None`` shows a bar on a long refinement in a terminal or a notebook.

        References
        ----------
        Kelley (2003), Solving Nonlinear Equations with Newton's Method.
        """
        body, time = self._body, checks.number("time", time, units.TIME)
        limit = checks.count("max_iterations", max_iterations)
        if body.kinetics:
            raise InputError(
                "a steady state cannot tell how far a Reaction has gone: solve a transient, or "
                "give the finished part a Material without one"
            )
        self._require_selected(lambda: [time])
        if tol is None:
            solved = Steady(initial, time, limit).lead(self)
        else:
            guess = None if initial is None else self._on_any_mesh(initial, time)
            solved = Adaptation(self, Steady(guess, time, limit), _checked_tol(tol)).solve(progress)
        _warn_of_inputs(solved.saved[0], solved.extremes, [time])
        return solved.saved[0]

    def transient(
        self,
        initial: Initial,
        end: float,
        step: float | None = None,
        *,
        tol: float | None = None,
        theta: float = 0.5,
        save_every: int = 1,
        start: float | None = None,
        max_iterations: int = 200,
        progress: bool | None = None,
    ) -> History:
        """March from an initial field to the time ``end``.

        Parameters
        ----------
        initial
            A number, a function of ``x``, a value for each node, or an earlier `Solution`, even
            of another mesh. Held nodes keep it at the start, and take their values from the
            first step on.
        end, step
            The last time, and the length of a step. The last step is shortened to fit.
        tol
            Refine the mesh and choose the steps, until `Solution.error` at each saved time is
            within this share of the range of the temperature; if that fails, warn. ``step`` then
            sets only the times that are saved. Without it the chosen steps are saved, but for the
            first instants after a sudden change. The error of a `Solution` that is continued is
            added to the errors, and does not count against ``tol``.
        theta
            Without ``tol``: 0 is explicit, 0.5 Crank-Nicolson, 1 implicit. An unstable step is
            refused.
        save_every
            Keep the start, every so-many-th step and the end.
        start
            The first time: by default 0, or the time of the `Solution` that is continued.
        max_iterations
            Of Newton's method, in each step.
        progress
            ``None`` shows a bar on a long run in a terminal or a notebook.

        Raises
        ------
        ConvergenceError, InputError
            If a step fails, the error's ``history`` holds the run up to the last good step.

        References
        ----------
        Grove (1985), PhD thesis, Plymouth Polytechnic, equation 5.24; and 6.9 for stability.
        """
        theta = checks.number("theta", theta, units.DIMENSIONLESS, at_least=0, at_most=1)
        every = checks.count("save_every", save_every)
        limit = checks.count("max_iterations", max_iterations)
        if start is None:
            start = initial.time if isinstance(initial, Solution) else 0.0
        if step is None and tol is None:
            raise InputError("a transient needs step=, or tol= to choose its steps, as in tol=1e-3")
        clock = Clock.of(start, end, step)
        _ = self._body.storage  # refuses a material without a heat capacity
        size = len(self._body.used) + (len(self._body.kinetics.heat) if self._body.kinetics else 0)
        kept = (clock.count / every + 2) * (1 if every == 1 else 2) * (8 * size + 500)
        memory.require(kept, f"a history of {clock.count:.3g} steps", "Raise save_every.")
        first = first_solution(self, initial, clock.start)
        if tol is None:
            self._require_selected(clock.times_since_zero)
            clock.warn_of_missed_pulses(self._body.loads)
            return self._march(first, clock, theta, every, limit, progress)

        tol, given = _checked_tol(tol), self._on_any_mesh(initial, clock.start)
        self._require_selected(clock.divided(SAMPLES).times_since_zero)
        times = None if step is None else [time for time, _ in clock.steps()]
        analysis = Transient(first, given, clock.end, times, every, limit, tol)
        adaptation = Adaptation(self, analysis, tol)
        inherited = np.nan_to_num(initial.error) if isinstance(initial, Solution) else 0.0
        solved = adaptation.solve(progress, float(inherited))
        _warn_of_inputs(solved.saved[-1], solved.extremes, clock.divided(8).some_times(8))
        return History(solved.saved, {"steps": solved.steps, **adaptation.info})

    def _march(
        self,
        last: Solution,
        clock: Clock,
        theta: float,
        every: int,
        limit: int,
        progress: bool | None,
    ) -> History:
        """Take the steps of the θ scheme."""
        body, saved, done, extremes = self._body, [last], 0, Extremes(last.temperature, last.time)
        solver, stability = Solver(self.mesh, self._solves(clock.count)), Stability()

        def history() -> History:
            counts = {"solves": solver.solves, "factorizations": solver.factorizations}
            return History(
                saved if saved[-1] is last else [*saved, last], {"steps": done, **counts}
            )

        try:
            with bar(progress, total=clock.count, label="steps") as shown:
                for time, length in clock.steps():
                    taken = Step(last.temperature, last.time, length, theta, last._conversion)
                    balance = Balance(body, time, taken)
                    stability.require(balance)
                    T = newton.solve(balance, last.temperature, solver, limit)
                    alpha, done = balance.conversion(T), done + 1
                    last = Solution(self, checks.frozen(T), time, taken, _conversion=alpha)
                    saved += [last] * (done % every == 0)
                    extremes.include(T, time)
                    shown.update()
        except (ConvergenceError, InputError) as error:
            if done:
                error.args = (f"{error}. The {done} steps done are in this error's .history",)
            vars(error)["history"] = history()
            raise
        _warn_of_inputs(last, extremes, clock.some_times(8))
        return history()

    def _require_selected(self, times: Callable[[], Iterable[float]]) -> None:
        for condition in self.conditions:
            if condition._selection.moves:
                self._body.require_selected(condition, times())

    def _on_any_mesh(self, initial: Initial, time: float) -> Initial:
        """Values at the nodes become a field that a finer mesh can read."""
        return first_solution(self, initial, time) if np.iterable(initial) else initial

    def _solves(self, steps: int) -> int:
        """How many solves one factorization may serve."""
        return 1 if any(c._selection.moves for c in self._body.temperatures) else steps


def _warn_of_inputs(last: Solution, extremes: Extremes, times: list[float]) -> None:
    """Warn of loads, masks and tables that the mesh or the run has not done justice to."""
    body = last._problem._body
    if message := narrow_load(body, last.temperature, times):
        warn(message)
    if last._error is None:  # an estimate of the error covers this
        warn_of_cut_masks(body, times)
    warn_of_short_tables(body, extremes)


def _checked_tol(tol: float) -> float:
    return checks.number("tol", tol, units.DIMENSIONLESS, above=0, at_most=1)


def _checked_zero(absolute_zero: Any) -> float:
    magnitude = getattr(absolute_zero, "magnitude", getattr(absolute_zero, "value", 0))
    # -273.15 °C equals 0 K, so converting it would lose the scale that it was meant to name.
    if units.is_quantity(absolute_zero) and magnitude != 0:
        raise InputError(
            f"absolute_zero={checks.shown(absolute_zero)} names the scale of the plain numbers, "
            "and takes no unit: pass -273.15 for degrees Celsius, or leave it out for kelvin"
        )
    return checks.number("absolute_zero", absolute_zero, units.TEMPERATURE, at_most=0)


def _as_mesh(mesh: Any) -> Mesh:
    if isinstance(mesh, Mesh):
        return mesh
    if type(mesh).__module__.startswith("meshio"):
        return Mesh.from_meshio(mesh)
    raise InputError(
        f"mesh must be a Mesh, not {checks.shown(mesh)}: see read_mesh, rectangle_mesh, box_mesh "
        "and Cell.to_mesh"
    )
