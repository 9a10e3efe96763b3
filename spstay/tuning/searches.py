"""The searches. Each is a generator that asks for a batch of candidates to be scored, and is sent their scores.

So many searches can share one pass over the fixes, and a killed one resumes by being replayed.
"""

from collections.abc import Callable, Generator
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from spstay.tuning.space import Params, Space

_BATCH = 25
_FEW, _MORE = (1 / 16, 24), (1 / 4, 96)  # The share of the agents, and the fewest.
_POLISH_SHARE = 0.4  # Of the trials.
_SHIFTS = (0.1, -0.1, 0.3, -0.3, 0.03, -0.03)


class Ask(NamedTuple):
    candidates: list[Params]
    share: float = 1.0  # Of the agents in the search,
    least_agents: int = 1


Scored = list[tuple[Params, float]]
Search = Generator[Ask, list[float], Params]


def _best(scored: Scored, n: int) -> list[Params]:
    """Distinct candidates. Of equals, the earlier."""
    ranked = {str(params): params for params, _ in sorted(scored, key=lambda pair: -pair[1])}
    return list(ranked.values())[:n]


def _tried(ask: Ask) -> Generator[Ask, list[float], Scored]:
    return list(zip(ask.candidates, (yield ask), strict=True))


def tpe(space: Space, defaults: Params, trials: int, seed: int) -> Search:
    """Hyperopt's TPE on a few agents, then the best on more. The defaults go all the way, so nothing worse wins."""
    nearby = round(_POLISH_SHARE * trials)
    nearby *= nearby >= len(_SHIFTS) * len(space.axes)
    scored = yield from _explore(space, defaults, trials - nearby, seed)
    scored = yield from _tried(Ask([defaults, *_best(scored, max(trials // 8, 8))], *_MORE))
    scored = yield from _polish(space, scored, nearby)
    return _best((yield from _tried(Ask([defaults, *_best(scored, max(trials // 50, 3))]))), 1)[0]


def _explore(space: Space, defaults: Params, trials: int, seed: int) -> Generator[Ask, list[float], Scored]:
    import hyperopt

    rng, names = np.random.default_rng(seed), list(space.axes)
    domain = hyperopt.Domain(None, {name: hyperopt.hp.uniform(name, 0, 1) for name in names})
    history, scored = hyperopt.Trials(), Scored()
    while len(scored) < trials:
        first = [defaults] * (not scored)
        ids = history.new_trial_ids(min(_BATCH, trials - len(scored), max(trials // 4, 8)) - len(first))
        docs = [hyperopt.tpe.suggest([k], domain, history, int(rng.integers(2**31)), verbose=False)[0] for k in ids]
        candidates = [space.at([doc["misc"]["vals"][name][0] for name in names]) for doc in docs]
        batch = yield from _tried(Ask(first + candidates, *_FEW))
        for doc, (_, score) in zip(docs, batch[len(first) :], strict=True):
            doc.update(state=hyperopt.JOB_STATE_DONE, result={"status": hyperopt.STATUS_OK, "loss": -score})
        history.insert_trial_docs(docs)
        history.refresh()
        scored += batch
    return scored


def _polish(space: Space, scored: Scored, trials: int) -> Generator[Ask, list[float], Scored]:
    """Steps along each axis from the best. TPE finds the right hill, but is slow to climb a narrow one."""
    combined: list[Params] = []
    for scale in (1, 0.6, 0.35, 0.2, 0.1):
        best, known = _best(scored, 1)[0], [params for params, _ in scored]
        steps = [space.moved(best, name, scale * shift) for shift in _SHIFTS for name in space.axes]
        fresh = list({str(params): params for params in combined + steps if params not in known}.values())[:trials]
        if not fresh:
            continue
        scored, trials = scored + (yield from _tried(Ask(fresh, *_MORE))), trials - len(fresh)
        along = {name: [pair for pair in scored if pair[0] | {name: best[name]} == best] for name in space.axes}
        combined = [{name: _best(pairs, 1)[0][name] for name, pairs in along.items()}]
    return scored


def grid(space: Space, defaults: Params, trials: int, seed: int) -> Search:
    """The finest even grid that the trials allow, on all agents."""
    sizes, counts = space.sizes(), [1] * len(space.axes)
    while growing := [k for k, n in enumerate(counts) if n < sizes[k] and prod(counts) // n * (n + 1) <= trials]:
        counts[min(growing, key=counts.__getitem__)] += 1
    candidates = [defaults, *map(space.at, product(*(np.linspace(0, 1, n) if n > 1 else [0.5] for n in counts)))]
    scored = []
    for start in range(0, len(candidates), 2 * _BATCH):
        scored += yield from _tried(Ask(candidates[start : start + 2 * _BATCH]))
    return _best(scored, 1)[0]


def hyperband(space: Space, defaults: Params, trials: int, seed: int) -> Search:
    """The paper's three stages, whose number of trials is fixed. Redraws fall within the range of the last field."""
    rng = np.random.default_rng(seed)
    points: dict[str, np.ndarray] = {}

    def draw(n: int, among: list[Params]) -> list[Params]:
        known = [points[str(params)] for params in among if str(params) in points]
        low, high = (np.min(known, axis=0), np.max(known, axis=0)) if known else (0, 1)
        drawn = rng.uniform(low, high, (n, len(space.axes)))
        points.update({str(space.at(point)): point for point in drawn})
        return [space.at(point) for point in drawn]

    field = [defaults, *draw(35, [])]
    for share, size, kept, rounds in ((0.25, 12, 2, 10), (0.75, 4, 1, 10), (1.0, 4, 1, 5)):
        scored = yield from _tried(Ask(field, share))
        for _ in range(rounds):
            field = _best(scored, size)
            scored = yield from _tried(Ask(field[:kept] + draw(size - kept, field), share))
        field = _best(scored, 4)
    return field[0]


SEARCHES: dict[str, Callable[[Space, Params, int, int], Search]] = {"tpe": tpe, "grid": grid, "hyperband": hyperband}
