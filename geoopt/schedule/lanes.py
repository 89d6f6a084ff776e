"""The work of one solve, split into lanes that run side by side.

Lane 0 proves the bound, and its most promising leaves guide the others. They anneal from those guides, then
from the best that any lane has found, and end by polishing with the MILP. Marks are fractions of the budget.
"""

import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from geoopt.schedule.board import Board, Post
from geoopt.schedule.bound.tree import Tree
from geoopt.schedule.checker import check
from geoopt.schedule.problem import Problem
from geoopt.schedule.result import relative_gap, same_money
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.search.neighbourhoods import Polisher
from geoopt.schedule.search.population import Search
from geoopt.schedule.search.state import Genes
from geoopt.schedule.solvers.presolve import reduce
from geoopt.schedule.solvers.process import SolverProcess
from geoopt.schedule.solvers.program import Request

if TYPE_CHECKING:
    from geoopt.schedule.formulation.model import Model

_PROVED, _ANNEALED, _END = 0.5, 0.88, 0.985
# Stopes × periods up to which the whole MILP is solved at once, or after a first tree.
_TINY, _SMALL = 100, 300
_COARSE_GROUPS = 6
_GUIDES = 8
_HEATS = (1.0, 1.0, 1.0, 3.0)  # A good guide is best kept cool, and a poor one melted.


def _best(posts: list[Post]) -> Post | None:
    return max(posts, key=lambda post: post.value, default=None)


def _model(problem: Problem, **options: Any) -> "Model":
    # CVXPY takes most of a second to import, which the other lanes spend searching.
    from geoopt.schedule.formulation.model import Model
    from geoopt.schedule.formulation.plan import Options

    return Model(problem, Options(**options))


class Shared:
    """What all the lanes of a solve have in common."""

    def __init__(self, problem: Problem, board: Board, starts: Sequence[Schedule], proven: bool) -> None:
        self.problem, self.board, self.starts, self.proven = problem, board, starts, proven
        self.size = problem.stopes * problem.periods
        # Exploring goes on until the first tree has given good guides, and they have had a few runs each.
        self.explored = float(np.clip(self.size * 8e-3 / board.meters[0].total, 0.42, 0.7))
        self.processes = [SolverProcess(meter.stop) for meter in board.meters]
        self.model_size: dict[str, int] = {}
        self._elastic: Model | None = None
        self._lock = threading.Lock()

    def groups(self, budget: float) -> int:
        """As many groups of realizations as the budget can afford. Each adds about one entry per stope and period.

        Short of one group for each realization, more than 32 cost more in branching than they gain.
        """
        most = 64 if self.problem.realizations <= 64 else 32
        return int(max(min(budget * 1e4 / self.size - 50, 4e5 / self.size, most), _COARSE_GROUPS))

    def elastic_model(self) -> "Model":
        """The model that neighbourhoods are cut from, compiled once."""
        with self._lock:
            if self._elastic is None:
                found = _best(self.board.posted("genes", self.explored))
                guide = found and Search(self.problem, [0]).schedule(found.item)
                groups = int(np.clip(3e5 / self.size, _COARSE_GROUPS, 60))
                self._elastic = _model(self.problem, groups=groups, guide=guide, elastic="min")
            return self._elastic


class Lane:
    def __init__(self, shared: Shared, number: int) -> None:
        self.shared, self.number, self.problem, self.board = shared, number, shared.problem, shared.board
        self.meter = shared.board.meters[number]
        self.seed = [self.meter.effort.seed, number]
        self.search = Search(shared.problem, self.seed)
        self.process = shared.processes[number]
        self._offered = -np.inf

    def run(self) -> None:
        with self.board.running(self.number), self.process:
            if self.number == 0 and not self.shared.proven:
                self._prove()
            self._explore()
            self._anneal()
            self._polish()

    def offer(self, schedule: Schedule) -> None:
        """Post a schedule, if the checker passes it and it is this lane's best."""
        verdict = check(self.problem, schedule)
        if not verdict.feasible:
            self.board.post(self.number, "closest", self.meter.used, schedule)
            self.board.forget("closest", 2)
        elif verdict.values.objective > self._offered:
            self._offered = verdict.values.objective
            self.board.post(self.number, "schedule", self._offered, schedule)
            self.board.forget("schedule", 2)

    def _post_genes(self, genes: Genes) -> None:
        self.board.post(self.number, "genes", self.search.value(genes), genes)
        self.offer(self.search.schedule(genes))

    def _going(self, until: float) -> bool:
        """Whether to go on. Ends the whole solve once the gap is reached or the model is proven infeasible."""
        best = _best(self.board.read(self.number, "schedule"))
        bound = min((post.value for post in self.board.read(self.number, "bound")), default=np.inf)
        wanted = 0.0 if self.shared.size <= _TINY else self.meter.effort.gap
        gap = relative_gap(best.value, bound) if best else None
        if bound == -np.inf or (gap is not None and gap <= wanted):
            self.board.close(self.number)
        return self.meter.before(until)

    def _build(self, groups: int | None, guide: Schedule) -> "Model":
        model = _model(self.problem.widened, groups=groups, guide=guide)
        program = model.program
        self.meter.spend(0.1 + 1e-6 * program.matrix.nnz)
        counts = (program.matrix.shape[0], (program.high > 0).sum(), (program.integer & (program.high > 0)).sum())
        self.shared.model_size = dict(zip(("rows", "columns", "binaries"), map(int, counts), strict=True))
        return model

    def _prove(self) -> None:
        meter, size = self.meter, self.shared.size
        first = min(0.02, size * 5e-5 / meter.total) + meter.used
        guide = self.search.schedule(self.search.cool(self.search.greedy(), meter, first))
        self.offer(guide)
        groups = self.shared.groups(meter.total)
        refine = size <= _SMALL or min(groups, self.problem.realizations) >= 2 * _COARSE_GROUPS
        if size > _TINY:
            # A coarse model gives guides soon, and tells the fine one how to group the realizations.
            coarse = self._build(_COARSE_GROUPS, guide)
            until = max(_PROVED, self.shared.explored - 0.1)
            if refine:
                until = min(0.2, meter.used + size * 3e-3 / meter.total)
            guide = self._branch(coarse, until) or guide
        if size <= _SMALL or not self.board.read(0, "schedule"):
            self._solve_whole(None if size <= _SMALL else _COARSE_GROUPS, guide)
        elif refine and self._going(_PROVED):
            self._branch(self._build(groups, guide), _PROVED)

    def _branch(self, model: "Model", until: float) -> Schedule | None:
        tree, guide = Tree(model, self.meter), None
        while tree.can_grow and self.meter.before(until if tree.nodes else _ANNEALED):
            tree.grow(until if tree.nodes else _ANNEALED)
            self.board.post(0, "bound", tree.bound, "first-order LP with branching")
            # A fine tree's first leaves are no better guides than the coarse tree's last.
            if (tree.nodes >= 10 or model.plan.options.groups == _COARSE_GROUPS) and (found := tree.guide()):
                self.board.post(0, "guides", tree.bound, guide := found)
                self.board.forget("guides", _GUIDES)
            if self.meter.timed:
                self._going(until)
        return guide

    def _offer_within_limits(self, found: Schedule, value: float, groups: int | None, guide: Schedule) -> float:
        """Offer a schedule of the widened problem, with its amounts set again within the true limits.

        Gives the dollars that it owed to rounding alone, which a bound need not carry.
        """
        model = _model(self.problem, groups=groups, guide=guide)
        program, point = model.program, model.point(found)
        part = reduce(program, *(np.where(program.integer, point, side) for side in (program.low, program.high)))
        answer = part and self.process.solve(Request(part.program, self.meter.effort.solver))
        if part and answer and answer.point is not None:
            self.offer(model.schedule(part.expand(answer.point)))
            if same_money(value, exact := part.program.value(answer.point), self.problem):
                return max(value - exact, 0.0)
        self.offer(found)
        return 0.0

    def _solve_whole(self, groups: int | None, guide: Schedule) -> None:
        if not self._going(_END):
            return
        model, effort = self._build(groups, guide), self.meter.effort
        if (part := reduce(model.program)) is None:
            self.board.post(0, "bound", -np.inf, "bound propagation")
            self._going(_END)
            return
        known = _best(self.board.read(0, "schedule"))
        start = None if known is None else model.point(known.item)[part.columns]
        gap = 0.0 if self.shared.size <= _TINY or known is None else effort.gap * abs(known.value) * 0.95
        small = self.shared.size <= _SMALL
        nodes = None if self.meter.timed else int(self.meter.total * (3e4 if small else 1e3) / self.shared.size) + 1
        seconds = self.meter.seconds_until(_END if small else 0.85)
        request = Request(part.program, effort.solver, start, seconds, nodes, gap, effort.seed, quick=not small)
        answer = self.process.solve(request)
        rounding = 0.0
        if answer.point is not None:
            found = model.schedule(part.expand(answer.point))
            rounding = self._offer_within_limits(found, part.program.value(answer.point), groups, guide)
        if answer.bound is not None or answer.status == "infeasible":
            self.board.post(0, "bound", -np.inf if answer.bound is None else answer.bound - rounding, effort.solver)
        if self._going(_END):
            self.meter.spend(self.meter.total * 0.5)

    def _explore(self) -> None:
        """Many short runs, since a run settles early on the broad shape of the schedule."""
        search, meter = self.search, self.meter
        for start in self.shared.starts if self.number == 1 else ():
            self._post_genes(search.loosened(search.encoded(start), meter, meter.used + 0.02))
        sweeps = np.clip(2 * meter.total, 120, 600)
        span = min(sweeps * self.problem.stopes * search.step_work / meter.total, 0.1)
        random, owed = np.random.default_rng([*self.seed, 1]), self.number > 0 and not self.shared.proven
        fruitful: tuple[float, Schedule | None] = -np.inf, None
        while self._going(self.shared.explored) or (owed and not meter.stop.is_set()):
            guides = [post.item for post in self.board.read(self.number, "guides")[-_GUIDES:] if post.item]
            guide, heat, length, owed = None, 2 * max(_HEATS), min(span, 5 / meter.total), False
            if guides:  # Mostly the newest guides, which are the least fractional, or the one that has done best.
                guide = guides[-min(random.geometric(0.4), len(guides))]
                guide = (fruitful[1] if random.random() < 0.35 else None) or guide
                heat, length = random.choice(_HEATS), span
            seeds = search.greedy() if guide is None else search.rounded(guide, 60)
            genes = search.cool(seeds, meter, min(meter.used + length, _END), heat)
            fruitful = max(fruitful, (search.value(genes), guide), key=lambda found: found[0])
            self._post_genes(genes)

    def _anneal(self) -> None:
        """Longer runs from the best that any lane has found. Lanes meet between the rounds."""
        # A short budget leaves less for the MILP, whose solves take about a second each.
        for mark in (0.68, 0.76) if self.shared.explored < 0.5 else (_ANNEALED,):
            # Without a valid schedule, the MILP needs the time to repair the lower limits.
            if self._going(mark - 0.03) and self.board.read(self.number, "schedule"):
                found = sorted(self.board.read(self.number, "genes"), key=lambda post: -post.value)
                seeds = [post.item for post in found[:10]] or self.search.greedy()
                self._post_genes(self.search.cool(seeds, self.meter, mark, 1.5 if mark < 0.7 else 0.8))

    def _polish(self) -> None:
        meter = self.meter
        if not self._going(_END):
            return
        self.process.start()
        meter.spend(max(self.shared.explored - meter.used, 0) * meter.total + 1e-9)
        self.board.read(self.number, "genes")
        polisher = Polisher(self.shared.elastic_model(), self.process, meter, self.seed, self.offer)
        for start in self.shared.starts:  # A start that breaks a rule here still has a timing worth keeping.
            polisher.adopt(self.search.schedule(self.search.encoded(start)))
        while self._going(_END):
            genes, checked = (_best(self.board.read(self.number, topic)) for topic in ("genes", "schedule"))
            if checked is not None and checked.value > polisher.merit and checked.item is not None:
                polisher.join(checked.item)
            moved = False
            if genes is None or genes.value > polisher.merit:
                moved = polisher.adopt(self.search.schedule(genes.item if genes else self.search.greedy()[0]))
            if moved or not polisher.completed:
                polisher.complete(_END)
            polisher.improve(_END)
