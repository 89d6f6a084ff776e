"""Schedules from different grade models, priced on the same realizations."""

import itertools
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geoopt.comparison import cautions, profiles
from geoopt.comparison.confidence import by_class
from geoopt.comparison.fairness import is_linear, most_to_gain
from geoopt.comparison.plan import Plan
from geoopt.comparison.reconciling import resource_to_feed
from geoopt.comparison.statistics import Interval, distribution, in_words, mean_interval, millions
from geoopt.estimation.classes import class_shares
from geoopt.estimation.estimate import LABELS, Estimate
from geoopt.mine.classes import CLASS, ClassShares, main_classes
from geoopt.optimizer.result import Result
from geoopt.schedule.checker import check
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.valuation import Outcome, outcome_of

_TRIVIAL = 0.005  # of the NPV before capital


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The results of the OK, E-type and stochastic models, and what each schedule really earns.

    Attributes
    ----------
    grades
        The mine and its grades.
    results
        Under "ok", "etype" and "stochastic". Each is valued under its own model's grades.
    about
        The study's title, description, settings (as TOML) and provenance, for the report.
    control
        What ``grade_control`` gave for the plan on the first of the validation realizations, if ``run`` tried it.
    """

    grades: Estimate
    results: Mapping[str, Result]
    about: Mapping[str, Any] = field(default_factory=dict)
    control: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return f"Comparison in M$\n{self.table().div(1e6).round(2).T}"

    def _repr_html_(self) -> str:
        table = self.table().div(1e6).rename(index=LABELS).rename_axis("M$").T
        return "".join(f"<p>{sentence}</p>" for sentence in self.findings()[:1]) + table.to_html(
            float_format="{:.2f}".format
        )

    def schedule(self, model: str) -> Schedule:
        """The schedule of one model: "ok", "etype" or "stochastic"."""
        return self.results[model].found().schedule

    @property
    def lead(self) -> str:
        """The model whose schedule is the plan: the stochastic one, unless another was solved alone."""
        return "stochastic" if "stochastic" in self.results else next(iter(self.results))

    def plan(self, model: str | None = None) -> Plan:
        """A schedule's headline figures, cash flow, dates and binding limits, on the ``judged_on`` realizations."""
        return self._plans[model or self.lead]

    @cached_property
    def _plans(self) -> dict[str, Plan]:
        return {model: Plan(self.problems[self.judged_on], self.schedule(model)) for model in self.results}

    @cached_property
    def problems(self) -> dict[str, Problem]:
        """The same problem under each set of grades: "in_sample", and "validation" and "truth" where known."""
        base, arrays = self.results[self.lead].problem, self.grades.arrays
        sets = {"in_sample": "realizations", "validation": "validation", "truth": "truth"}
        return {name: replace(base, grades=arrays[key]) for name, key in sets.items() if key in arrays}

    @property
    def judged_on(self) -> str:
        """The validation set if there is one. In sample, the stochastic schedule is flattered."""
        return "validation" if "validation" in self.problems else "in_sample"

    @cached_property
    def _outcomes(self) -> dict[tuple[str, str], Outcome]:
        return {
            (m, name): outcome_of(problem, self.schedule(m))
            for m in self.results
            for name, problem in self.problems.items()
        }

    def outcome(self, model: str, grades: str | None = None) -> Outcome:
        """A model's schedule played out on "in_sample", "validation" or "truth"; by default on ``judged_on``."""
        return self._outcomes[model, grades or self.judged_on]

    def table(self) -> pd.DataFrame:
        """Dollars for each schedule: the NPV that its model promised, and the NPV and penalty that it meets."""
        rows = {}
        for model, result in self.results.items():
            outcome = self.outcome(model)
            rows[model] = {"promised_npv": result.found().values.planned_npv}
            rows[model] |= {f"npv_{name}": value for name, value in distribution(outcome.npv).items()}
            rows[model] |= {"penalty": outcome.values.penalty, "objective": outcome.values.objective}
            if "truth" in self.problems:
                true = self.outcome(model, "truth").values
                rows[model] |= {"true_npv": true.replayed_npv, "true_penalty": true.penalty}
        return pd.DataFrame(rows).T.rename_axis("schedule")

    def difference(self, first: str, second: str, measure: str = "npv") -> Interval:
        """The paired difference, first less second, in "npv", "penalty" or "net" (NPV less penalty)."""
        a, b = self.outcome(first), self.outcome(second)
        npv, penalty = a.npv - b.npv, a.penalty - b.penalty
        return mean_interval({"npv": npv, "penalty": penalty, "net": npv - penalty}[measure])

    def differences(self) -> pd.DataFrame:
        """Every paired difference, with its 95% interval. One realization gives an interval of no width."""
        rows = []
        for (second, first), measure in itertools.product(
            itertools.combinations(self.results, 2), ("npv", "penalty", "net")
        ):
            found = self.difference(first, second, measure)
            rows.append((first, second, measure, *found.or_point(), found.within_noise))
        return pd.DataFrame(rows, columns=["schedule", "against", "measure", "mean", "low", "high", "within_noise"])

    def value_of_stochastic_solution(self) -> dict[str, float | None]:
        """The in-sample objective that is gained over the E-type schedule. Nothing is clamped.

        ``found`` compares the two schedules. The best stochastic schedule gains between that and ``high``, from
        its bound. ``low`` also charges the E-type model's own gap, as if closing it would pay in full.
        """
        stochastic, etype = self.results["stochastic"], self.results["etype"]
        baseline = self.outcome("etype", "in_sample").values.objective
        found = stochastic.found().values.objective - baseline
        low = None if etype.bound is None else found - (etype.bound - etype.found().values.objective)
        return {"found": found, "low": low, "high": None if stochastic.bound is None else stochastic.bound - baseline}

    def risk_profiles(self, yearly: bool = False) -> pd.DataFrame:
        """Ore, head grades, payable metal and cash by period or by year, with the chance of missing each target."""
        return self._stacked({m: profiles.risk_profiles(self.plan(m).accounts, yearly) for m in self.results})

    def production(self) -> pd.DataFrame:
        """Tonnes, metres and mean grades by period."""
        problem = self.problems[self.judged_on]
        return self._stacked({m: profiles.production(problem, self.schedule(m), self.outcome(m)) for m in self.results})

    def stope_timing(self) -> pd.DataFrame:
        """When each stope is developed, extracted and filled; 0 means never."""
        return self._stacked(
            {m: profiles.stope_timing(self.problems["in_sample"], self.schedule(m)) for m in self.results}
        )

    @staticmethod
    def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(tables, names=["schedule"]).reset_index(0).reset_index(drop=True)

    def _verdict(self, rival: str) -> str:
        def told(measure: str) -> str:
            found = self.difference("stochastic", rival, measure)
            return in_words(found) + (", which is within the noise" if found.within_noise else "")

        ours, theirs = self.outcome("stochastic"), self.outcome(rival)
        if np.allclose(ours.npv, theirs.npv) and np.allclose(ours.penalty, theirs.penalty):
            return f"The stochastic and {LABELS[rival]} models chose schedules that earn the same."
        text = f"Against the {LABELS[rival]} schedule, the stochastic one changes NPV by {told('npv')}."
        if any(route.has_penalties for route in self.problems["in_sample"].routes):
            text += f" With penalties counted, it gains {told('net')}."
        return text

    def _doubt(self) -> float:
        """The most by which a schedule may be short of optimal, in dollars."""
        return max(np.inf if r.bound is None else r.bound - r.found().values.objective for r in self.results.values())

    def tie(self) -> str | None:
        """One sentence, if no difference between the models stands out from both the noise and the solvers' gaps."""
        found = [self.difference(*pair, "net") for pair in itertools.combinations(self.results, 2)]
        if not found or not all(gain.within_noise or abs(gain.mean) <= max(self._doubt(), 1) for gain in found):
            return None
        *others, last = (LABELS[model] for model in self.results)
        most = millions(max(abs(gain.mean) for gain in found))
        return (
            f"The {', '.join(others)} and {last.lower()} models cannot be told apart: what their schedules earn "
            f"differs by at most {most}, which is within the noise or the solvers' gaps."
        )

    def ceiling(self) -> str | None:
        """One sentence on the most that any schedule could gain over the E-type's, if the two models differ."""
        if not {"etype", "stochastic"} <= set(self.results) or (bound := self.results["stochastic"].bound) is None:
            return None
        if is_linear(self.problems["in_sample"]):
            return None
        most = most_to_gain(self.results["etype"], bound, self.problems["in_sample"])
        return f"By the proven bound, a stochastic schedule can gain {most}, over the E-type's on these realizations."

    def control_finding(self) -> str | None:
        """One sentence on what grade control adds to the plan, if it was tried."""
        if self.control is None:
            return None
        if not self.control["gain"].any():
            return "Grade control adds nothing: on the plan's own realizations, no routing by assays beat the plan's."
        what = "NPV less penalties" if any(r.has_penalties for r in self.plan().problem.routes) else "NPV"
        return (
            f"Routing each lot by its assay would change the plan's {what} by "
            f"{in_words(mean_interval(self.control['gain'].to_numpy()), digits=2)}, on {len(self.control)} validation "
            "realizations. No other figure counts that."
        )

    def findings(self) -> list[str]:
        """The conclusions, in plain words."""
        rivals, problem = [model for model in self.results if model != self.lead], self.problems["in_sample"]
        said = [self._verdict(rival) for rival in rivals]
        said += filter(None, [self.ceiling()])
        short = self._doubt()
        if close := [LABELS[m] for m in rivals if short > max(abs(self.difference("stochastic", m, "net").mean), 1)]:
            doubt = f"up to {millions(short)}" if np.isfinite(short) else "an unknown amount"
            said.append(
                f"The schedules may be short of optimal by {doubt}, which is more than the difference from "
                f"{' or '.join(close)}. The intervals compare these schedules; they do not prove how the models' "
                "best schedules would rank."
            )
        if is_linear(problem):
            said.append(
                "With no targets and no weight on CVaR, the stochastic and E-type models are the same, "
                "so any difference between their schedules comes from the search."
            )
        if self.judged_on == "in_sample":
            said.append(
                "There is no validation set, so these are in-sample figures, which flatter the stochastic schedule."
            )
        for model in self.results:
            if not check(self.problems["in_sample"], self.schedule(model)).feasible:
                said.append(
                    f"By the realizations, a pile of the {LABELS[model]} schedule is poorer than its reclaim grade. "
                    "Its NPV allows for that, but its planned NPV and objective do not."
                )
        return said

    @cached_property
    def _cautions(self) -> tuple[list[str], list[str]]:
        plan = self.plan()
        found = [
            *cautions.unstated(plan, self.about.get("placeholders", ())),
            *cautions.ore_left(plan.problem, plan.schedule),
            *cautions.unproven(self.results[self.lead]),
            *cautions.cut_off(plan),
            *cautions.unpaid_fill(plan),
            *cautions.starved_mill(plan),
            *cautions.restart_at_horizon(plan),
            *cautions.under_fill(plan.problem, plan.schedule),
            *cautions.inferred_ore(plan, self.by_class()),
        ]
        for model, result in self.results.items():
            found += cautions.overpromise(LABELS[model], result.found().values.replayed_npv, self.plan(model))
        found.sort(key=lambda caution: -caution.dollars)
        least = _TRIVIAL * abs(plan.outcome.npv.mean() + plan.problem.prices.unavoidable)
        return [one.text for one in found if one.dollars >= least], [one.text for one in found if one.dollars < least]

    def cautions(self) -> list[str]:
        """What stands in the way of trusting the plan's NPV, with the most money at stake first."""
        return list(self._cautions[0])

    def trivia(self) -> list[str]:
        """The cautions on which under 0.5% of the NPV before capital hangs."""
        return list(self._cautions[1])

    def variance_shares(self) -> dict[str, float]:
        """The share of the variance of the plan's NPV that each cause gives alone, and under "both" the rest.

        "shape" is that of the bodies, where the estimate tells it apart from the "grade" inside them.
        """
        plan, shapes = self.plan(), self.grades.arrays.shapes
        shares = plan.price_risk.variance_shares() if plan.price_risk else {"grade": float(plan.outcome.npv.var() > 0)}
        if shapes is not None and shares["grade"]:
            alone = outcome_of(replace(plan.problem, grades=shapes), plan.schedule).npv.var()
            shares["shape"] = shares["grade"] * min(float(alone / plan.outcome.npv.var()), 1.0)
            shares["grade"] -= shares["shape"]
        return shares

    def resource_to_feed(self) -> pd.DataFrame | None:
        """The tonnes and the metal that each step takes or adds, from the resource to the plants' feed."""
        return resource_to_feed(self.grades, Plan(self.problems["in_sample"], self.schedule(self.lead)))

    def classes(self) -> pd.Series | None:
        """The class that most of each stope reaches. None if there are too few realizations to suggest one."""
        if self._class_shares is None:
            return None
        found = main_classes(self._class_shares.tonnes[: len(self.grades.mine.stopes)])
        return pd.Series(found, self.grades.mine.stope_ids, name=CLASS)

    @cached_property
    def _class_shares(self) -> ClassShares | None:
        return class_shares(self.grades, self.problems["in_sample"].tracked)

    def by_class(self) -> pd.DataFrame | None:
        """The tonnes, grades and share of revenue that the plan takes from each class."""
        return None if self._class_shares is None else by_class(self.plan(), self._class_shares)

    @staticmethod
    def _control_summary(lives: pd.DataFrame) -> dict[str, Any]:
        gain = dict(
            zip(("gain", "gain_low", "gain_high"), mean_interval(lives["gain"].to_numpy()).or_point(), strict=True)
        )
        return gain | {"lives": lives.to_dict("list")}

    def summary(self) -> dict[str, Any]:
        """The content of comparison.json."""
        schedules = {}
        for model, result in self.results.items():
            entry: dict[str, Any] = {"own_model": result.summary(), "validation": None}
            for name in self.problems:
                outcome = self.outcome(model, name)
                error = outcome.values.planned_npv - outcome.values.replayed_npv
                entry[name] = asdict(outcome.values) | {"npv": distribution(outcome.npv), "linear_pile_error": error}
            schedules[model] = entry
        return {
            "plan": self.plan().summary(),
            "cautions": self.cautions(),
            "trivia": self.trivia(),
            "variance_shares": self.variance_shares(),
            "findings": self.findings(),
            "grade_control": None if self.control is None else self._control_summary(self.control),
            "judged_on": self.judged_on,
            "schedules": schedules,
            "differences": self.differences().to_dict("records"),
            "value_of_stochastic_solution": self.value_of_stochastic_solution(),
        }
