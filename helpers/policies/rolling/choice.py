"""RollingAD's trial: train on the earlier periods, decide the latest ones, and see which rule costs least."""

from functools import cache, partial
from typing import Any

import numpy as np

from ...forecast.rolling.forecaster import observed_rows
from ...model.arrays import Array, Index
from ...solve.engine import Engine
from ..base import foresight_costs
from ..guard import in_constraints, is_forecast
from ..history import filled
from ..selection import NEAR_TIE, ROUNDING, Fold, Race, Trial
from .rules import RULES, History, Tools

LATER_SHARE = 0.25  # of the periods, for the test
LATER_PERIODS = 100  # at most
FEWEST_LATER = 8  # with fewer, nothing is compared
BLOCK = 20  # periods decided between two looks at the score
FEWEST_BLOCKS = 2
TRIAL_TREES = 10  # enough to rank the rules, which share the forecast
CANDIDATES = ["one scenario", "errors as scenarios", "lifted decision"]  # each must beat those before it
# Standard errors to gain. A lifted rule has the most coefficients, and so the most luck.
NOISE = {"errors as scenarios": 0.5, "lifted decision": 1.5}
GROWTH = (0.25, 0.5, 1.0, 2.0)  # multiples of recent demand, at which plans are compared
STRESSED = (0.5, 0.9)  # the quantiles of recent demand that are multiplied
STARVED = 0.5  # a decision that falls below this share of itself, as all demand grows, is starved


def choose_rule(tools: Tools, history: History, asked_for: str | None) -> tuple[str, dict[str, Any]]:
    """The name of the winner, and the columns of a table of what each rule cost."""
    race = Race(tools.engine, history.xi[:0], [], FEWEST_BLOCKS, tie=0.0, wins_early=True)
    if asked_for is not None:
        race.notes[asked_for] = "asked for"
        return asked_for, _table(race, [asked_for])

    one_scenario, scenarios, lifted = CANDIDATES
    starves = _may_starve(tools.engine.relaxation, filled(history.xi)[-LATER_PERIODS:])
    if starves:
        race.notes[one_scenario] = "ruled out: it would starve an item when a shared capacity binds"
    rows = observed_rows(history.values)
    n_later = min(int(LATER_SHARE * len(rows)), LATER_PERIODS)
    if n_later < FEWEST_LATER:
        return scenarios if starves else one_scenario, _table(race, CANDIDATES)

    trials, race.xi = _trials(tools, history, rows[-n_later:])
    blocks = np.array_split(np.arange(n_later), max(n_later // BLOCK, 1))
    race.folds = [Fold(block[:0], block) for block in reversed(blocks)]  # no rule trains on a later period

    holder = race.champion({one_scenario: trials[one_scenario]})
    near_tie = NEAR_TIE * race.regret(holder)

    def challenge(holder: str, name: str) -> str:
        needed = partial(_gain_needed, name, near_tie)
        return race.challenge(holder, name, trials[name], needed)

    holder = challenge(holder, scenarios)
    if starves and scenarios not in race.failed:
        holder = scenarios
    return challenge(holder, lifted), _table(race, CANDIDATES)


def _gain_needed(name: str, near_tie: float, error: float) -> float:
    return max(near_tie, NOISE[name] * error)


def _may_starve(engine: Engine, xi: Array) -> bool:
    """Whether the plan for one scenario gives up on an item as all demand grows.

    That happens when items share a capacity. A trial cannot show it while the capacity is slack.
    """
    is_demand = in_constraints(engine.model) & is_forecast(engine.model)
    demands = np.quantile(xi, STRESSED, axis=0)
    usual = np.median(xi, axis=0)
    batches = [engine.plan(np.where(is_demand, factor * demands, usual)) for factor in GROWTH]
    plans = np.array(
        [np.where(np.isfinite(batch.value)[:, None], batch.outputs, np.nan) for batch in batches]
    )
    before = plans[:-1]
    is_made = before > ROUNDING * np.nan_to_num(before).max(axis=-1, keepdims=True)
    return bool((is_made & (plans[1:] < STARVED * before)).any())


def _trials(tools: Tools, history: History, rows: Index) -> tuple[dict[str, Trial], Array]:
    """How each rule decides some of these rows, having learnt from the earlier ones; and their scenarios."""
    forecaster, past, earlier = history.learn_forecast(rows[0], TRIAL_TREES)
    learnt = cache(lambda name: RULES[name].learn(tools, past, earlier))

    # The forecaster may be told all the later periods at once: it looks only at those before each one.
    forecaster = forecaster.after(history.periods[rows[0] :], history.values[rows[0] :])
    later, xi = history.lessons(forecaster, rows, forecaster.outlook(history.periods[rows]))

    def decisions(name: str, engine: Engine, seen: Index, block: Index) -> Array:
        return learnt(name).decide(tools, later.rows(block), forecaster)

    return {name: partial(decisions, name) for name in CANDIDATES}, xi


def _table(race: Race, names: list[str]) -> dict[str, Any]:
    table = race.table(names)
    foreseen = foresight_costs(race.engine, race.xi).mean() if race.folds else np.nan
    return {
        "rule": names,
        "cost": table["cost"],
        "regret": race.engine.model.sense * table["cost"] - foreseen,
        "behind": table["behind"],
        "standard_error": table["standard_error"],
        "periods": [int((~np.isnan(race.costs.get(name, []))).sum()) for name in names],
        "note": table["note"],
    }
