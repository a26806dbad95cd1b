"""The panel of all a hierarchy's nodes, from the panel of its leaves."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from nightcast.models.base import Texts, count_texts, join_texts, no_texts, text_where
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.series import PanelData
from nightcast.series.columns import DEMAND, MODELLED, PRICE
from nightcast.series.panel.data import trimmed
from nightcast.series.panel.lateness import live_series
from nightcast.series.structure import Hierarchy, check_nesting, check_size, node_keys, parse
from nightcast.workflow.hierarchy.doubles import counted, without_doubles
from nightcast.workflow.hierarchy.grid import Grid
from nightcast.workflow.hierarchy.members import Membership, links_for, membership_of
from nightcast.workflow.hierarchy.placing import places_of, shared_history
from nightcast.workflow.hierarchy.regressors import (
    modelled_matrix,
    summed,
    typical,
    with_plans_of_sums,
)

STOPPED = (
    "It ends before the panel does, and is forecast on regardless. If it has closed, set "
    'stale_after or gaps = "zero".'
)


class Aggregated(NamedTuple):
    nodes: PanelData
    warnings: list[str]


@np.errstate(all="ignore")
def aggregate(leaves: PanelData, structure: str) -> Aggregated:
    """Every node runs to the panel's last time."""
    chains = parse(structure)
    places = places_of(leaves, chains)
    check_size(places, chains)
    keys = node_keys(places, chains)
    hierarchy = Hierarchy.of(keys, chains)
    # The leaves are put in the order of their nodes, which an attribute may lead.
    order = places.with_row_index("__nc_row").sort(
        pl.nth(range(1, places.width + 1)), nulls_last=True
    )
    if not (rows := order.to_series()).is_sorted():
        leaves, places = leaves.take(rows.to_numpy()), places[rows]
    leaves, warnings = without_doubles(Grid(leaves), hierarchy)
    check_nesting(places.filter(~leaves.skipped), chains, leaves.keys.columns)
    is_silent = leaves.is_forecast & ~live_series(leaves, leaves.ends.max() - 1)
    if is_silent.any() and not leaves.gaps_are_zero:
        warnings.append(
            f"{counted(leaves, is_silent)} have long had no value, and still count in their sums. "
            'If they have closed, set stale_after or gaps = "zero".'
        )
    nodes = _Summing(Grid(leaves), hierarchy).panel(keys)
    return Aggregated(with_plans_of_sums(nodes, hierarchy), warnings)


@dataclass(frozen=True)
class _Summing:
    grid: Grid
    hierarchy: Hierarchy

    def panel(self, keys: pl.DataFrame) -> PanelData:
        grid, leaves, hierarchy = self.grid, self.grid.leaves, self.hierarchy
        values, links, regressors = self._histories()
        future = {name: np.empty((hierarchy.count, 0)) for name in regressors}
        for name in leaves.regressors:
            regressors[name], future[name] = self._regressor(name)
        has_history = self._any(leaves.is_forecast)
        filled = None
        if leaves.closed is not None or leaves.filled is not None:
            filled = ~self._any(grid.laid_out(leaves.present, False))[self._begun]
        stockouts = None
        if leaves.stockouts is not None:
            stockouts = self._of_leaves(grid.laid_out(leaves.stockouts, False), False)[self._begun]
        launches = self._extreme(np.fmin, np.where(leaves.skipped, np.nan, leaves.launches))
        shut_since = leaves.shut_since
        return replace(
            leaves,
            keys=keys,
            values=values,
            offsets=self._ragged.offsets,
            starts=self._starts,
            phases=np.full(hierarchy.count, leaves.phases[0]),
            regressors=regressors,
            future=trimmed(future),
            notes=self._notes(),
            skipped=self._skipped,
            launches=np.where(has_history, np.nan, launches),
            late=self._of_leaves(leaves.late, False),
            closed=None if leaves.closed is None else ~self._any(~leaves.closed),
            shut_since=None if shut_since is None else self._of_leaves(shut_since, np.inf),
            as_read=None,
            filled=filled,
            stockouts=stockouts,
            succession=self._succession(),
            links=links,
            is_sum=self._is_sum,
            apart=self._apart,
            common_end=True,
            stale_after=None,
            attribute_history={
                name: shared_history(history, hierarchy)
                for name, history in leaves.attribute_history.items()
            },
        ).setting_aside()

    def _histories(self) -> tuple[Floats, pl.Series, dict[str, Floats]]:
        """The sales, the links, and the demand where that differs from the sales."""
        grid, (joined, apart) = self.grid, self._membership
        counting = modelled_matrix(self.hierarchy, self._skipped, np.zeros_like(self._apart))
        sales = self._summed(grid.sold(), counting)
        sales[self.hierarchy.leaves] = grid.sales
        others = {}
        is_adjusted = grid.leaves.stockouts is not None or grid.ignored_by_name
        if is_adjusted or apart.any() or grid.is_lent.any():
            others[DEMAND] = self._summed(self._demand, counting)[self._begun]
            modelled = self._summed(self._demand, self._modelled)
            modelled[self._apart] = summed(self._demand, self._modelled[self._apart])
            others[MODELLED] = modelled[self._begun]
        linked = self._modelled.multiply((self._is_sum & ~self._apart)[:, None]).tocsr()
        linked.eliminate_zeros()
        return sales[self._begun], links_for(grid, self._own(self._demand), joined, linked), others

    def _summed(self, values: Matrix, summing: Any) -> Matrix:
        """A borrowed history counts only in a sum of heirs, and until one has values of its own."""
        totals = summed(self._own(values), summing)
        if len(rows := np.flatnonzero(self._are_heirs)):
            totals[rows] = np.where(
                np.isnan(totals[rows]), summed(values, summing[rows]), totals[rows]
            )
        return totals

    def _own(self, values: Matrix) -> Matrix:
        return np.where(self.grid.is_lent, np.nan, values) if self.grid.is_lent.any() else values

    def _regressor(self, name: str) -> tuple[Floats, Matrix]:
        """Its past and its future, by node."""
        leaves, width, values = self.grid.leaves, self.grid.width, self.grid.regressor(name)
        if name in leaves.events:
            values = np.nan_to_num(Ragged.of_rows(values).carry_forward(values.ravel())).reshape(
                values.shape
            )
        if name == PRICE:  # a sum's revenue is that of its leaves
            found = self._of_leaves(values, np.nan)
        else:
            found = typical(values, self._modelled, name in leaves.categories)
        past = found[:, :width][self._begun]
        past = self._ragged.carry_forward(past) if leaves.gaps_are_zero else past
        return past, found[:, width:].copy()

    def _succession(self) -> pl.DataFrame | None:
        leaves = self.grid.leaves
        if (given := leaves.succession) is None:
            return None
        counts = ~leaves.skipped & (leaves.is_forecast | leaves.is_new)
        columns = {}
        for name, extreme in {"opens": np.fmin, "shuts": np.fmax, "own_start": np.fmin}.items():
            ticks = given[name].to_numpy()
            # A new item has no history, borrowed or not.
            has_say = leaves.is_forecast if name == "own_start" else counts
            found = self._extreme(extreme, np.where(has_say, ticks, np.nan))
            found[np.isnan(found)] = np.inf if name == "shuts" else -np.inf
            found[self.hierarchy.leaves] = ticks
            columns[name] = found
        rows = pl.Series(self._of_leaves(np.arange(leaves.count), -1)).replace(-1, None)
        return pl.DataFrame(columns).with_columns(given["formerly"].gather(rows))

    def _notes(self) -> Texts:
        grid, leaves, (joined, apart) = self.grid, self.grid.leaves, self._membership
        notes = no_texts(self.hierarchy.count)
        is_stopped = grid.has_ended[:, -1] & ~leaves.skipped & (not leaves.gaps_are_zero)
        notes[self.hierarchy.leaves] = join_texts(leaves.notes, text_where(is_stopped, STOPPED))
        is_out = leaves.skipped | ~(leaves.is_forecast | leaves.is_new)
        is_filled = (np.isnan(grid.sales) & ~np.isnan(self._sales) & ~grid.is_closed).any(axis=1)
        kinds = {
            "that start late": (joined > 0) & ~apart & ~is_out,
            "filled in for this sum": is_filled & ~is_out,
            "left out of this sum": is_out,
            "that are new or ending, and are added as they are forecast": apart,
        }
        counts = {what: (self._summing @ rows) * self._is_sum for what, rows in kinds.items()}
        return join_texts(notes, *(count_texts(x, f"Leaves {what}") for what, x in counts.items()))

    @cached_property
    def _sales(self) -> Matrix:
        return self.grid.counted(self.grid.sales)

    @cached_property
    def _demand(self) -> Matrix:
        return self.grid.demand(self._sales)

    @cached_property
    def _membership(self) -> Membership:
        return membership_of(self.grid, self._own(self._demand))

    @cached_property
    def _summing(self) -> Any:
        return self.hierarchy.summing_matrix()

    @cached_property
    def _modelled(self) -> Any:
        return modelled_matrix(self.hierarchy, self._skipped, self._apart)

    @cached_property
    def _is_sum(self) -> Mask:
        return self._of_leaves(np.zeros(self.grid.leaves.count, dtype=bool), True)

    @cached_property
    def _skipped(self) -> Mask:
        return ~self._any(~self.grid.leaves.skipped)

    @cached_property
    def _are_heirs(self) -> Mask:
        """The sums all of whose history begins as a borrowed one."""
        leaves, is_heir = self.grid.leaves, (self.grid.is_lent & self.grid.has_begun).any(axis=1)
        is_heir &= leaves.is_forecast
        return self._is_sum & self._any(is_heir) & ~self._any(leaves.is_forecast & ~is_heir)

    @cached_property
    def _apart(self) -> Mask:
        apart = self._membership.apart
        has_others = self._any(self.grid.leaves.is_forecast & ~apart)
        return (self._any(apart) & ~has_others) | self._are_heirs

    @cached_property
    def _starts(self) -> Ints:
        return self._extreme(np.fmin, self.grid.leaves.starts).astype(np.int64)

    @cached_property
    def _begun(self) -> Mask:
        return np.asarray(self.grid.ticks >= self._starts[:, None])

    @cached_property
    def _ragged(self) -> Ragged:
        return Ragged.of_lengths(self._begun.sum(axis=1))

    def _any(self, flags: Mask) -> Mask:
        return np.asarray(self._summing.astype(bool) @ flags)

    def _extreme(self, extreme: np.ufunc, values: np.ndarray) -> Floats:
        found = np.full(self.hierarchy.count, np.nan)
        for ancestors in self.hierarchy.ancestors.values():
            extreme.at(found, ancestors, values)
        return found

    def _of_leaves(self, values: np.ndarray, of_sums: Any) -> np.ndarray:
        found = np.full((self.hierarchy.count, *values.shape[1:]), of_sums, values.dtype)
        found[self.hierarchy.leaves] = values
        return found
