"""A part with its materials and conditions, and its two analyses."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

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
from effcond.heat.solvers.clock import Clock
from effcond.heat.solvers.initial import nodal_values
from effcond.heat.solvers.level import first_guess, require_level
from effcond.heat.solvers.linear import Solver
from effcond.heat.solvers.sampling import warn_of_cut_masks, warn_of_narrow_loads
from effcond.heat.solvers.stability import Stability
from effcond.heat.solvers.table_ranges import Extremes, warn_of_short_tables
from effcond.support import checks, memory, units
from effcond.support.progress import bar
from effcond.support.types import Coefficient, MeshioMesh, Phase
from effcond.support.warn import warn

Initial = Coefficient | ArrayLike | Solution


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
        return self.mesh, self._body.materials, self.conditions, *self._constants

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._body, self._constants = Body(*state), state[3:]

    @cached_property
    def _stand_in(self) -> tuple[Problem, bool] | None:
        """If it does not pickle, a problem that does, and whether that has its conductivities."""
        if checks.pickles((self._body.materials, self.conditions)):
            return None
        bare = {
            name: Material(material.conductivity, orientation=material.orientation)
            for name, material in self.materials.items()
        }
        conducts = checks.pickles(bare)
        return Problem(self.mesh, bare if conducts else Material(1.0)), conducts

    def steady(
        self, *, initial: Initial | None = None, time: float = 0.0, max_iterations: int = 200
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

        References
        ----------
        Kelley (2003), Solving Nonlinear Equations with Newton's Method.
        """
        body, time = self._body, checks.number("time", time, units.TIME)
        limit = checks.count("max_iterations", max_iterations)
        for condition in self.conditions:
            if condition._selection.moves:
                body.require_selected(condition, [time])
        T = nodal_values(body, first_guess(body, time) if initial is None else initial, time)
        require_level(body, T, time)
        balance = Balance(body, time)
        T = newton.solve(balance, T, Solver(self.mesh, loads=1), limit)
        warn_of_narrow_loads(body, T, [time])
        warn_of_cut_masks(body, [time])
        warn_of_short_tables(body, Extremes(T, time))
        return Solution(self, checks.frozen(T), time)

    def transient(
        self,
        initial: Initial,
        end: float,
        step: float,
        *,
        theta: float = 0.5,
        save_every: int = 1,
        start: float | None = None,
        max_iterations: int = 200,
        progress: bool | None = None,
    ) -> History:
        """March from an initial field to the time ``end``, by the θ-method.

        Parameters
        ----------
        initial
            A number, a function of ``x``, a value for each node, or an earlier `Solution`, even
            of another mesh. Held nodes keep it at the start, and take their values from the
            first step on.
        end, step
            The last time, and the length of a step. The last step is shortened to fit.
        theta
            0 is explicit, 0.5 Crank-Nicolson, 1 implicit. An unstable step is refused.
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
        clock = Clock.of(start, end, step)
        body = self._body
        _ = body.storage  # refuses a material without a heat capacity
        kept = (clock.count / every + 2) * (1 if every == 1 else 2) * (8 * len(body.used) + 500)
        memory.require(kept, f"a history of {clock.count:.3g} steps", "Raise save_every.")
        for condition in self.conditions:
            if condition._selection.moves:
                body.require_selected(condition, clock.times_since_zero())
        clock.warn_of_missed_pulses(body.loads)

        T = checks.frozen(nodal_values(body, initial, clock.start))
        last = Solution(self, T, clock.start, _solved=False)
        saved, done, extremes = [last], 0, Extremes(T, clock.start)
        solver, stability = Solver(self.mesh, self._solves(clock.count)), Stability()

        def history() -> History:
            counts = {"solves": solver.solves, "factorizations": solver.factorizations}
            return History(
                saved if saved[-1] is last else [*saved, last], {"steps": done, **counts}
            )

        try:
            with bar(progress, total=clock.count, label="steps") as shown:
                for time, length in clock.steps():
                    taken = Step(last.temperature, last.time, length, theta)
                    balance = Balance(body, time, taken)
                    stability.require(balance)
                    T = newton.solve(balance, last.temperature, solver, limit)
                    last, done = Solution(self, checks.frozen(T), time, taken), done + 1
                    saved += [last] * (done % every == 0)
                    extremes.include(T, time)
                    shown.update()
        except (ConvergenceError, InputError) as error:
            if done:
                error.args = (f"{error}. The {done} steps done are in this error's .history",)
            vars(error)["history"] = history()
            raise
        warn_of_narrow_loads(body, last.temperature, clock.some_times(8))
        warn_of_cut_masks(body, clock.some_times(8))
        warn_of_short_tables(body, extremes)
        return history()

    def _solves(self, steps: int) -> int:
        """How many solves one factorization may serve."""
        return 1 if any(c._selection.moves for c in self._body.temperatures) else steps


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
