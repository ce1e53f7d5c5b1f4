"""RollingAD's trial: train on the earlier periods, decide the latest ones, and see which rule costs least."""

from functools import cache, partial
from typing import Any

import numpy as np

from ...forecast.rolling.forecaster import observed_rows
from ...model.arrays import Array, Index
from ...solve.engine import Engine
from ..base import foresight_costs
from ..selection import NEAR_TIE, Fold, Race, Trial
from .rules import CANDIDATES, RULES, History, Tools

LATER_SHARE = 0.25  # of the periods, for the test
LATER_PERIODS = 100  # at most
FEWEST_LATER = 8  # with fewer, nothing is compared
BLOCK = 20  # periods decided between two looks at the score
FEWEST_BLOCKS = 2
TRIAL_TREES = 10  # enough to rank the rules, which share the forecast
# Standard errors to gain. A lifted rule has the most coefficients, and so the most luck.
NOISE = {"errors as scenarios": 0.5, "lifted decision": 1.5}
SETTLED = 1.5  # standard errors from the gain that it needs, at which a rule's test ends early

Table = dict[str, Any]


def choose_rule(tools: Tools, history: History) -> tuple[str, Table]:
    """The name of the winner, and the columns of a table of what each rule cost."""
    rows = observed_rows(history.values)
    n_later = min(int(LATER_SHARE * len(rows)), LATER_PERIODS)
    if n_later < FEWEST_LATER:
        return CANDIDATES[0], untried(CANDIDATES, "too few rows to compare")

    blocks = np.array_split(np.arange(n_later), max(n_later // BLOCK, 1))
    folds = [Fold(block[:0], block) for block in reversed(blocks)]  # no rule trains on a later period
    trials, xi = _trials(tools, history, rows[-n_later:])
    race = Race(tools.engine, xi, folds, FEWEST_BLOCKS, tie=0.0)
    foreseen = foresight_costs(race.engine, race.xi)

    holder, *challengers = CANDIDATES
    for fold in folds:
        race.run(holder, trials[holder], fold)
    for name in challengers:
        if _beats(race, name, trials[name], holder, foreseen):
            holder = name
    return holder, _table(race, foreseen)


def untried(names: list[str], note: str) -> Table:
    blank = dict.fromkeys(["cost", "regret", "behind", "standard_error"], np.full(len(names), np.nan))
    return {"rule": names, **blank, "periods": [0] * len(names), "note": [note] * len(names)}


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


def _beats(race: Race, name: str, trial: Trial, holder: str, foreseen: Array) -> bool:
    """Whether it is better by more than a near tie. It decides block after block until that is clear."""
    regrets = (race.costs[holder] - foreseen)[np.isfinite(race.costs[holder])]
    near_tie = NEAR_TIE * regrets.mean() if regrets.size else 0.0
    for done, fold in enumerate(race.folds, start=1):
        race.run(name, trial, fold)
        if name in race.failed or holder in race.failed:
            return name not in race.failed
        gain = race.excess(holder, over=name)
        needed = max(near_tie, NOISE[name] * gain.error)
        if done >= race.min_folds and abs(gain.mean - needed) >= SETTLED * gain.error:
            break
    return bool(gain.mean > needed)


def _table(race: Race, foreseen: Array) -> Table:
    mean, behind, error = race.standings(CANDIDATES)
    return {
        "rule": CANDIDATES,
        "cost": race.engine.model.sense * mean,
        "regret": mean - foreseen.mean(),
        "behind": behind,
        "standard_error": error,
        "periods": [int((~np.isnan(race.costs[name])).sum()) for name in CANDIDATES],
        "note": [race.notes.get(name, "") for name in CANDIDATES],
    }
