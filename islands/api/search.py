"""The keywords that describe the search, and the :class:`Setup` that they lead to."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from islands._checks import SettingError, choice, settle, whole
from islands.api import asynchronous, trade_off
from islands.api.enumeration import in_one_batch, is_enumerable
from islands.api.keywords import Keywords
from islands.archipelago.migration import Migration
from islands.archipelago.setup import IslandSpec, Setup, Steering, TradeOff
from islands.archipelago.stopping import Limits
from islands.kernels.cuda.mapping import Cuda
from islands.methods import Auto, Method, resolve
from islands.methods.auto.portfolio import Kept
from islands.methods.part import Case
from islands.methods.trade_off import portfolio as trade_offs
from islands.problems.objective import Objective

MAX_ISLANDS = 1_000_000
MAX_ISLAND_SIZE = 10_000_000
MAX_CONCURRENCY = 100_000
DEFAULT_SEASON_LENGTH = 50

_LIMITS = [each.name for each in dataclasses.fields(Limits)]
_RULES = [name for name in _LIMITS if name != "stall_tol"]
_DEVICES = {"cpu": None, "cuda": Cuda(), "auto": Cuda()}
_MOST_SPECS = 512
_named_migration = functools.cache(Migration)


@dataclass(frozen=True)
class Search:
    """What the user asked for. None leaves the choice to the method.

    Lists of methods, sizes and devices are dealt out over the islands in turn.
    """

    methods: list[Any]
    n_islands: int | None
    sizes: list[int | None]
    season_length: int | None
    migration: Migration | None
    limits: Limits
    has_stopping_rule: bool  # else `limits` has only its fallback
    devices: list[Cuda | None]
    islands_per_worker: int | None
    concurrency: int | None = None  # also None while it waits for the number of workers
    widths: tuple[int, ...] = ()  # auto's, for each of its methods
    is_asynchronous: bool = False
    most_pending: int | None = None  # what `concurrency` means in such a run

    def __post_init__(self) -> None:
        settle(self, methods=list(map(resolve, self.methods)))
        if self.n_islands is not None:
            settle(self, n_islands=whole("n_islands (K)", self.n_islands, 1, MAX_ISLANDS))
        sizes = [
            None if size is None else whole("island_size (nu)", size, 1, MAX_ISLAND_SIZE)
            for size in self.sizes
        ]
        settle(self, sizes=sizes)
        if self.season_length is not None:
            settle(self, season_length=whole("season_length (T_mig)", self.season_length, 1))
        if not isinstance(self.migration, Migration | None):
            settle(self, migration=Migration(self.migration))

    @classmethod
    def parse(cls, keywords: Keywords, devices: list[Cuda | None]) -> "Search":
        """Read those of ``minimize``."""
        method = keywords.method
        methods = _as_list("method", method)
        is_listed = isinstance(method, list | tuple)
        if is_listed and any(isinstance(resolve(each), Auto) for each in methods):
            raise SettingError("method 'auto' chooses all islands, so it cannot be in a list")
        limits = {name: getattr(keywords, name) for name in _LIMITS}
        concurrency = _parse_concurrency(keywords.concurrency)
        return cls(
            methods=methods,
            n_islands=keywords.n_islands,
            sizes=_as_list("island_size (nu)", keywords.island_size),
            season_length=keywords.season_length,
            migration=keywords.migration,  # type: ignore[arg-type]
            limits=Limits(**limits),
            has_stopping_rule=any(limits[name] is not None for name in _RULES),
            devices=devices,
            islands_per_worker=getattr(keywords.elastic, "islands_per_worker", None),
            concurrency=None if keywords.asynchronous else concurrency,
            is_asynchronous=keywords.asynchronous,
            most_pending=concurrency if keywords.asynchronous else None,
        )

    def setup(
        self,
        objective: Objective,
        seed: int,
        notes: dict[str, Any] | None = None,
        kept: Sequence[Kept] = (),
    ) -> Setup:
        """The archipelago for ``objective``.

        To resume a checkpoint, give its ``notes``, and the islands that ``auto`` chose for it.
        """
        planned = self.limits.max_evals if notes is None else notes["planned"]
        auto = self.methods[0] if isinstance(self.methods[0], Auto) else None
        search, steering = self, None
        if objective.has_several:
            search, steering = self._for_trade_off(objective, planned, kept)
        elif name := next(
            (each.name for each in self.methods if getattr(each, "trades_off", False)), None
        ):
            raise SettingError(f"method {name!r} is for several objectives; give objectives=")
        elif auto and objective.is_noisy:
            search = self._for_noise(auto, objective, planned, kept)
        elif auto:
            search, steering = self._chosen_by(auto, objective, planned, kept)
        specs, n_islands = search._deal(objective.box.dim)
        setup = Setup(
            specs=specs,
            n_islands=n_islands,
            season_length=search.season_length or DEFAULT_SEASON_LENGTH,
            migration=self.migration or _default_migration(specs),
            limits=search._limits(specs),
            seed=seed,
            dim=objective.box.dim,
            horizon=notes["horizon"] if notes else None,
            planned=planned,
            auto=auto,
            steering=steering,
            concurrency=self.concurrency,
            is_noisy=objective.is_noisy,
            islands_per_worker=self.islands_per_worker,
        )
        if objective.has_several:
            corner = objective.reference and tuple(
                np.multiply(objective.reference, objective.signs)
            )
            shares_news = self.migration is None or self.migration.kind != "none"
            setup = dataclasses.replace(setup, trade_off=TradeOff(corner, shares_news))
        _require_room_for_guesses(setup, len(objective.guesses))
        if self.is_asynchronous:
            setup = asynchronous.converted(setup, self.most_pending, self.n_islands is None)
        if objective.is_noisy:
            return setup
        if objective.is_fixed:
            return in_one_batch(setup, 1)
        if is_enumerable(objective, setup) if notes is None else notes.get("enumerates"):
            return dataclasses.replace(in_one_batch(setup, int(objective.size)), enumerates=True)
        return setup

    @property
    def _round_size(self) -> int | None:
        return None if self.concurrency == 1 else self.concurrency

    def _for_noise(
        self, auto: Auto, objective: Objective, planned: int | None, kept: Sequence[Kept]
    ) -> "Search":
        budget, method = auto.planned_budget(objective.box.dim, planned), auto.for_noise()
        limits = self.limits if self.has_stopping_rule else Limits(max_evals=budget)
        return dataclasses.replace(
            self, methods=[kept[0].method if kept else method], limits=limits
        )

    def _case(
        self, auto: Auto, objective: Objective, planned: int | None, is_steered: bool
    ) -> Case:
        return Case(
            dim=objective.box.dim,
            budget=auto.planned_budget(objective.box.dim, planned),
            is_open_ended=not (auto.budget or planned),
            is_rugged=objective.is_rugged,
            has_integers=bool(objective.integers),
            is_steered=is_steered,
            round_size=self._round_size or 0,
            is_asynchronous=self.is_asynchronous,
            smooth_dim=objective.box.dim - len(objective.discrete_coordinates()),
            has_choices=bool(objective.space and objective.space.choice_coordinates()),
            is_constrained=objective.is_constrained,
            has_residuals=objective.has_residuals,
        )

    def _for_trade_off(
        self, objective: Objective, planned: int | None, kept: Sequence[Kept]
    ) -> tuple["Search", Steering]:
        """This search with the islands for several objectives, and their fixed shares."""
        if self.migration not in (None, Migration(), Migration("none")) or self.islands_per_worker:
            raise SettingError(
                "with several objectives a set number of islands share their front after each "
                "season; migration may only be 'none', and islands_per_worker does not apply"
            )
        auto, count = (
            self.methods[0] if isinstance(self.methods[0], Auto) else Auto(),
            len(objective.signs),
        )
        case = self._case(auto, objective, planned, True)
        chosen = [each.method for each in kept] or trade_off.methods_for(self.methods, case, count)
        chosen = chosen[: self.n_islands] if auto is self.methods[0] else chosen
        guesses, sizes = len(objective.guesses), self.sizes
        if sizes == [None]:  # the first island holds x0
            sizes = [
                max(each.default_size(case.dim), guesses * (not n)) for n, each in enumerate(chosen)
            ]
        season = 4 * case.round_size or max(
            2 * sum(filter(None, sizes)), min(20 * case.dim, case.budget // 10), case.budget // 30
        )
        search = dataclasses.replace(
            self,
            methods=chosen,
            n_islands=self.n_islands or len(chosen),
            sizes=sizes,
            season_length=self.season_length
            or max(1, season // (case.round_size or sum(filter(None, sizes)))),
            limits=self.limits if self.has_stopping_rule else Limits(max_evals=case.budget),
            has_stopping_rule=True,
            widths=(case.round_size,) * len(chosen),
        )
        return search, Steering(
            weights=tuple(trade_offs.weights_of(each, count) for each in chosen),
            opening=trade_offs.opening_of(chosen, count),
            last_from=case.budget,
            by_progress=False,
            lengthens=self.season_length is None,
            chose_sizes=self.sizes == [None],
            guesses=guesses,
            shared=0,
        )

    def _chosen_by(
        self, auto: Auto, objective: Objective, planned: int | None, kept: Sequence[Kept]
    ) -> tuple["Search", Steering | None]:
        """This search with the islands that ``auto`` chooses, and how they are steered."""
        is_steered = self.is_asynchronous or not (self.migration and self.migration.asynchronous)
        case = self._case(auto, objective, planned, is_steered)
        size, guesses = self.sizes[0] if len(self.sizes) == 1 else None, len(objective.guesses)
        portfolio = auto.portfolio(case, self.n_islands, size, guesses, kept)
        _, methods, sizes, weights, widths = zip(*portfolio.members, strict=True)
        chose_sizes = self.sizes == [None]
        search = dataclasses.replace(
            self,
            methods=list(methods),
            sizes=list(sizes) if chose_sizes else self.sizes,
            limits=self.limits if self.has_stopping_rule else Limits(max_evals=portfolio.budget),
            has_stopping_rule=True,
            widths=widths,
        )
        if not is_steered:
            if self._round_size and self.season_length is None:
                search = dataclasses.replace(
                    search, season_length=portfolio.season // self._round_size
                )
            return search, None
        lengthens = self.season_length is None
        if lengthens:
            specs, _ = search._deal(objective.box.dim)
            per_iteration = self._round_size or sum(spec.size for spec in specs)
            length = max(1, round(portfolio.season / per_iteration))
            search = dataclasses.replace(search, season_length=length)
        return search, Steering(
            weights=weights,
            opening=portfolio.opening,
            last_from=portfolio.last_from,
            by_progress=auto.steer,
            lengthens=lengthens,
            chose_sizes=chose_sizes,
            guesses=guesses,
            shared=0 if self.migration and self.migration.kind == "none" else portfolio.shared,
            longest=portfolio.season if lengthens and portfolio.has_short_seasons else None,
        )

    def _deal(self, dim: int) -> tuple[tuple[IslandSpec, ...], int]:
        """The specs, and the number of islands."""
        methods, sizes, devices = self.methods, self.sizes, self.devices
        lengths = len(methods), len(sizes), len(devices)
        longest = max(lengths)
        n_islands = self.n_islands or longest * math.ceil(methods[0].default_islands / longest)
        round_size = 0 if self.widths else self._round_size or 0  # auto has divided them already
        if round_size and self.n_islands is None:
            needed = math.ceil(
                round_size / sum(capacity for capacity, _ in self._capacities(longest, dim))
            )
            n_islands = max(n_islands, longest * needed)
            if longest == 1 and not methods[0].takes_width:  # fewer islands may fill it exactly
                fitting = round_size // methods[0].batch_size(
                    sizes[0] or methods[0].default_size(dim), dim
                )
                n_islands = min(n_islands, fitting) if fitting > 1 and not sizes[0] else n_islands
        # With concurrency, islands of one kind may differ by a point, so that rounds are exact.
        period = n_islands if round_size and n_islands <= _MOST_SPECS else math.lcm(*lengths)
        count = max(longest, min(n_islands, period))
        capacities = self._capacities(count, dim)
        least, spare = _shares_of_open_islands(round_size, capacities, n_islands)
        specs = []
        for i, (_, is_fixed) in enumerate(capacities):
            method = methods[i % len(methods)]
            share = least + (spare > 0 and not is_fixed)
            spare -= share - least
            size = sizes[i % len(sizes)] or method.size_for(share, dim)
            width = share if method.takes_width and not is_fixed else 0
            width = self.widths[i % len(methods)] if self.widths else width
            specs.append(IslandSpec(method, size, devices[i % len(devices)], width))
        return tuple(specs), n_islands

    def _capacities(self, count: int, dim: int) -> list[tuple[float, bool]]:
        """Those of the first ``count`` islands."""
        methods, sizes = self.methods, self.sizes
        return [
            _capacity(methods[i % len(methods)], sizes[i % len(sizes)], dim) for i in range(count)
        ]

    def _limits(self, specs: tuple[IslandSpec, ...]) -> Limits:
        """With no rule at all, a method's own stall applies beside the default budget."""
        stalls = {spec.method.default_stall for spec in specs}
        if not self.has_stopping_rule and len(stalls) == 1 and (stall := stalls.pop()):
            return dataclasses.replace(self.limits, stall=stall[0], stall_tol=stall[1])
        return self.limits


def _parse_concurrency(given: Any) -> int | None:
    if isinstance(given, str):
        choice("concurrency, if not a number,", given, ["workers"])
        return None
    return None if given is None else whole("concurrency", given, 1, MAX_CONCURRENCY)


def _capacity(method: Method, size: int | None, dim: int) -> tuple[float, bool]:
    """The points that such an island can have under evaluation, and whether it must have all."""
    if size and (method.size_sets_width or not method.takes_width):
        return method.batch_size(size, dim), True
    return method.useful_width(dim), False


def _shares_of_open_islands(
    round_size: int, capacities: list[tuple[float, bool]], n_islands: int
) -> tuple[int, int]:
    """The points for each island whose size is open, and how many of them get one more."""
    if not round_size:
        return 0, 0
    left, open_islands = float(round_size), 0
    for first, (capacity, is_fixed) in enumerate(capacities):
        copies = len(range(first, n_islands, len(capacities)))
        left -= capacity * copies if is_fixed else 0
        open_islands += 0 if is_fixed else copies
    least, spare = divmod(int(left), max(1, open_islands))
    return (least, spare) if least > 0 else (1, 0)


def _default_migration(specs: tuple[IslandSpec, ...]) -> Migration:
    defaults = {spec.method.default_migration for spec in specs}
    return _named_migration(defaults.pop() if len(defaults) == 1 else "replicate")


def _require_room_for_guesses(setup: Setup, guesses: int) -> None:
    if guesses and guesses > (capacity := int(setup.guesses_held(guesses).sum())):
        raise SettingError(
            f"x0 has {guesses:,} points, but the islands hold {capacity:,}; "
            "raise island_size or n_islands"
        )


def parse_devices(device: Any) -> tuple[list[Cuda | None], bool]:
    """The devices to deal out, and whether the CPU may stand in for a GPU."""
    if isinstance(device, str):
        return [_DEVICES[choice("device", device, _DEVICES)]], device == "auto"
    return [
        each if isinstance(each, Cuda) else _DEVICES[choice("device", each, ("cpu", "cuda"))]
        for each in _as_list("device", device)
    ], False


def _as_list(name: str, value: Any) -> list[Any]:
    listed = list(value) if isinstance(value, list | tuple) else [value]
    if not listed:
        raise SettingError(f"{name} is an empty list")
    return listed
