"""A system's barriers as the rows of a QP."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from clfcbf_ros.control.barriers.base import GAIN, GRADIENT, Barrier
from clfcbf_ros.control.barriers.functions import kernels, path
from clfcbf_ros.control.barriers.functions.chains import (
    DEGREE,
    MAY_BE_BOWL,
    SLOPE,
    CalledChains,
    ClassK,
    TracedChains,
)
from clfcbf_ros.control.kernel import Kernel
from clfcbf_ros.control.sizes import ROOMY
from clfcbf_ros.control.system import System
from clfcbf_ros.model.checks import Array
from clfcbf_ros.tracing.native import Callback, Routine, floats_at, switching_functions
from clfcbf_ros.tracing.rows import Rows, likeness
from clfcbf_ros.tracing.tracer import TRACING


class Functions(Barrier):
    """The last link of each row's chain. Rows with a trace run in machine code, the rest in Python.

    Args:
        alphas: For each row, a class-K function for each of its links.

    Attributes:
        sampler: The kernel that checks the held input's path.
        traced: The chains that have a trace, or None.
    """

    def __init__(self, system: System, alphas: Sequence[Sequence[ClassK]]) -> None:
        self._system, self.alphas, self.owners = system, alphas, system.owners
        self.moves = any(function.takes_time for function in system.tracer.functions)
        self.traced: TracedChains | None = None
        self._routines: list[Routine] = []
        n, rows = system.n, [row for row in range(self.count) if self._has_trace(row)]
        if rows:
            with TRACING:
                self._compile(TracedChains(system, rows, [alphas[row] for row in rows]))
        self._signals = max(self.count, self._routines[1].size if rows else 0)
        self._bowls = [n <= ROOMY and self._may_be_bowl(row) for row in range(self.count)]
        width = max(kernels.WIDTH, path.LEAST_WIDTH, self._signals, n + 1 + system.m)
        work = np.zeros((path.PATH_ROWS + 2 + GRADIENT + n, width))
        super().__init__(Kernel(kernels.write_rows, work), system.owners)
        self.sampler = Kernel(path.check_path, work)

    def extra_fields(self, n: int, m: int) -> int:
        return max(m, n * n * any(self._bowls))

    def attach(self, columns: Array) -> None:
        super().attach(columns)
        columns[GAIN], columns[MAY_BE_BOWL] = 0.0, self._bowls
        columns[DEGREE] = [len(each) for each in self.alphas]
        columns[SLOPE] = [each[-1].gain for each in self.alphas]

    def link(self) -> None:
        """Give the kernels their routines. Call it again when a function has lost its trace."""
        count, work, errors = self.count, self.kernel.parameters, self._system.tracer.errors
        self._called = self._called_chains()
        routines: Any = self._routines or (None, None, None)
        table, signals, links = routines
        self._linked: dict[int, Any] = {kernels.SIGNAL_ROUTINE: signals}
        if self._called:
            table = self._callback(table, self._write_table, GRADIENT + self._system.n, count)
            links = self._callback(links, self._write_links, count)
            self._linked[kernels.CALLED_ROUTINE] = Callback(
                self._write_h, lambda out: floats_at(out, count).fill(np.nan), errors
            )
        has_links = any(len(each) > 1 for each in self.alphas)
        self._linked |= {kernels.TABLE_ROUTINE: table, kernels.LINK_ROUTINE: has_links and links}
        for column, routine in self._linked.items():
            work[0, column] = routine.address if routine else 0
        work[0, kernels.SIGNALS] = self._signals

    def links(self, x: Array, t: float) -> list[Array]:
        """Return each row's links."""
        found: dict[int, Array] = {}
        if self.traced is not None:
            values = self._all_links(np.append(x, t), self._system.values)
            ends = np.cumsum([len(links) for links in self.traced.links])
            found.update(zip(self.traced.rows, np.split(values, ends[:-1]), strict=True))
        lie = self._system.model.lie_derivatives(x, t)
        with np.errstate(all="ignore"):
            for chains in self._called:
                found.update(
                    zip(
                        np.arange(self.count)[chains.rows].tolist(),
                        chains.links(lie).T,
                        strict=True,
                    )
                )
        return [found[row] for row in range(self.count)]

    @cached_property
    def _all_links(self) -> Routine:
        import casadi

        assert self.traced is not None
        with TRACING:
            links = casadi.vertcat(*(link for links in self.traced.links for link in links))
            return Routine(casadi.vertcat(self._system.x, self._system.t), self._system.p, links)

    def _has_trace(self, row: int) -> bool:
        system = self._system
        is_traced = system.is_traced(system.barriers[self.owners[row]])
        return is_traced and all(alpha.traced for alpha in self.alphas[row])

    def _compile(self, chains: TracedChains) -> None:
        import casadi

        system, self.traced = self._system, chains
        z, p = casadi.vertcat(system.x, system.t), system.p
        switches = switching_functions([z, p], chains.h)
        signals = [*chains.rows, *range(self.count, self.count + switches.numel())]
        higher = [k for k, links in enumerate(chains.links) if len(links) > 1]
        self._routines = [
            Routine(z, p, *chains.fields(self.count)),
            Routine(z, p, casadi.vertcat(chains.h, switches), signals),
            Routine(z, p, chains.last[higher, 0], [chains.rows[k] for k in higher]),
        ]

    def _may_be_bowl(self, row: int) -> bool:
        """Tell whether a row has relative degree one, and depends on every state."""
        system = self._system
        if len(self.alphas[row]) > 1:
            return False
        if (h := system.barriers[self.owners[row]]).expression is None:
            x, entry = system.tracer.samples[1, :-1], row - self.owners.index(self.owners[row])
            found = map(h.value_or_nan, x + np.eye(system.n + 1, system.n))
            values = np.reshape(np.broadcast_arrays(*found), (system.n + 1, -1))
            return bool(values.shape[1] <= entry or np.all(values[:-1, entry] != values[-1, entry]))
        import casadi

        with TRACING:
            return all(casadi.which_depends(system.expression(row), system.x, 2, False))

    def _called_chains(self) -> list[CalledChains]:
        """Return the rows that have no trace, in groups that are worked out together."""
        system, groups = self._system, {}  # type: ignore[var-annotated]
        for row in range(self.count):
            if not self._has_trace(row):
                key = likeness(system.barriers[self.owners[row]]), len(self.alphas[row])
                groups.setdefault(key, []).append(row)
        called = []
        for rows in groups.values():
            owners = sorted({self.owners[row] for row in rows})
            entries = np.flatnonzero(np.isin(self.owners, owners))
            source = Rows([system.barriers[owner] for owner in owners], system.tracer)
            picks = np.searchsorted(entries, rows).tolist()
            called.append(CalledChains(source, picks, rows, [self.alphas[row] for row in rows]))
        return called

    def _callback(self, native: Any, write: Callable[..., None], *shape: int) -> Callback:
        """Return a routine that runs `native`, if there is one, and then writes the other rows."""
        n = self._system.n

        def run(address: int, parameters: int, out: int) -> None:
            if native:
                native.run(address, parameters, out)
            z = floats_at(address, n + 1).copy()
            with np.errstate(all="ignore"):
                write(z[:n], z[n], floats_at(out, *shape))

        def fail(out: int) -> None:  # A table begins with the field VALUE.
            floats_at(out, self.count).fill(np.nan)

        return Callback(run, fail, self._system.tracer.errors)

    def _write_table(self, x: Array, t: float, table: Array) -> None:
        model = self._system.model
        lie = model.known_at(x, t) or model.lie_derivatives(x, t)
        for chains in self._called:
            chains.write(lie, table)

    def _write_h(self, address: int, first: int, out: int) -> None:
        """Write h at some rows of the memory, into as many others. See `kernels.sample`."""
        count, begin, spacing = floats_at(address, 3).tolist()
        shape = int(count), self.kernel.parameters.shape[1]
        states, values = floats_at(first, *shape)[:, : self._system.n], floats_at(out, *shape)
        times = begin + spacing * np.arange(count)
        with np.errstate(all="ignore"):
            for chains in self._called:
                values[:, chains.rows] = chains.source.at(states, times)[:, chains.picks]

    def _write_links(self, x: Array, t: float, values: Array) -> None:
        lie = self._system.model.lie_derivatives(x, t)
        for chains in self._called:
            if chains.degree > 1:
                values[chains.rows] = chains.links(lie)[-1]
