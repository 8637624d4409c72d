"""Packs the optional parts of many bonds into a book's arrays, and back. A missing part becomes a neutral one."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcredit.checks import checked
from jaxcredit.instruments.bond_parts import Exercise, FloatingCoupons, Windows
from jaxcredit.instruments.coupons import CashFlows
from jaxcredit.instruments.packing import pad_rows

Layout = tuple[int, ...]


def _table(rows: Sequence[np.ndarray], layout: Layout) -> Float[Array, "*bonds columns"]:
    table = pad_rows(rows)
    return checked("terms", table.reshape(*layout[:-1], table.shape[1]))


def _floating(bond: CashFlows) -> FloatingCoupons:
    none = np.zeros(len(bond.times))
    return bond.floating or FloatingCoupons(none, bond.times, bond.times, none, none, bond.later_periods)


def floating_edges(bonds: Sequence[CashFlows], layout: Layout) -> list[Float[np.ndarray, "*bonds flows"]]:
    """The times at which floating periods start and end, if any bond has some."""
    if not any(bond.floating for bond in bonds):
        return []
    _, starts, ends, *_ = zip(*map(_floating, bonds), strict=True)
    return [pad_rows(edges, repeat_last=True).reshape(layout) for edges in (starts, ends)]


def packed_floating(bonds: Sequence[CashFlows], layout: Layout, edge_index: list[Array]) -> FloatingCoupons | None:
    """The floating coupons, given the positions of `floating_edges` among the book's times."""
    if not edge_index:
        return None
    face, _, _, *rest = zip(*map(_floating, bonds), strict=True)
    return FloatingCoupons._make((_table(face, layout), *edge_index, *(_table(rows, layout) for rows in rest)))


def packed_outstanding(bonds: Sequence[CashFlows], layout: Layout) -> Float[Array, "*bonds flows"] | None:
    """The face in each period, which is 0 after maturity."""
    if all(bond.outstanding is None for bond in bonds):
        return None
    return _table([np.full(len(b.times), 100.0) if b.outstanding is None else b.outstanding for b in bonds], layout)


def packed_exercise(bonds: Sequence[CashFlows], layout: Layout) -> Exercise | None:
    """The calls and puts. Spare windows are all zeros."""
    if not any(bond.exercise for bond in bonds):
        return None

    def without_rights(bond: CashFlows) -> Exercise:
        face = np.full(len(bond.times), 100.0) if bond.outstanding is None else bond.outstanding
        begun = bond.times[0] - max(bond.first_period, 1.0) / bond.frequency
        empty = Windows._make(np.zeros((len(Windows._fields), 0)))
        return Exercise(empty, bond.amounts + np.diff(face, append=0.0), np.r_[begun, bond.times[:-1]])

    return jax.tree.map(lambda *rows: _table(rows, layout), *(bond.exercise or without_rights(bond) for bond in bonds))


def unpacked(
    times: Any, counts: Int[np.ndarray, " bonds"], outstanding: Any, floating: Any, exercise: Any
) -> Iterator[tuple[np.ndarray | None, FloatingCoupons | None, Exercise | None]]:
    """Each bond's own parts, from a book's on the host and its numbers of payments."""
    if floating is not None:
        floating = floating._replace(start_index=times[floating.start_index], end_index=times[floating.end_index])
    faces, floating, exercise = jax.tree.map(lambda a: a.reshape(len(counts), -1), (outstanding, floating, exercise))
    for row, count in enumerate(counts):
        face = None if faces is None or faces[row, count - 1] == 100 else faces[row, :count]
        coupons, rights = None, None
        if floating is not None:
            coupons = FloatingCoupons._make(array[row, :count] for array in floating)
            if np.array_equal(coupons.start_index, coupons.end_index):
                coupons = None
        if exercise is not None and (used := exercise.windows.side[row] != 0).any():
            windows = Windows._make(array[row, used] for array in exercise.windows)
            rights = Exercise(windows, exercise.coupons[row, :count], exercise.accrual_start[row, :count])
        yield face, coupons, rights
