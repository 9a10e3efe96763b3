"""HGB: gradient-boosted trees label each fix still or moving. The only method that learns from truth."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from spstay.detectors.base import Frozen, Learner, Minutes, Model, Range, TrueSpans
from spstay.detectors.parts.arrays import Flags, Floats, Ints, Stays, Track, micros
from spstay.detectors.parts.compiled import kernel
from spstay.detectors.parts.features import N_FEATURES, features, steps_m
from spstay.detectors.parts.members import stays_from_runs
from spstay.detectors.parts.seeds import agent_rng
from spstay.errors import InputError

_DEPTH = 5
_SPLITS = 2**_DEPTH - 1
_MIN_FIXES = 10
_SEED = 42
_BLOCK = 256  # Rows whose features stay in the cache while all the trees visit them.

# Nearly all fixes lie deep inside a stay and teach little, so each kind gets a third of the sample.
_MOVING, _EDGE, _DEEP = range(3)
_EDGE_FIXES = 5


class Tree(Frozen):
    """A full binary tree in level order. A fix goes right where its feature exceeds the threshold."""

    feature: Annotated[list[Annotated[int, Field(ge=0, lt=N_FEATURES)]], Field(min_length=_SPLITS, max_length=_SPLITS)]
    threshold: Annotated[list[float], Field(min_length=_SPLITS, max_length=_SPLITS)]
    leaf: Annotated[list[float], Field(min_length=_SPLITS + 1, max_length=_SPLITS + 1)]


class HgbModel(Model):
    method: Literal["hgb"] = "hgb"
    baseline: float
    trees: Annotated[list[Tree], Field(min_length=1, repr=False)]

    @cached_property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return tuple(np.array([getattr(tree, part) for tree in self.trees]) for part in Tree.model_fields)


class Hgb(Learner):
    name = "hgb"
    rounds = 2  # Count each kind of fix, then sample them.
    supervised = True
    space = {"min_duration_min": Range(0.5, 30, 0.5, log=True)}

    min_duration_min: Minutes = 5
    sample_fixes: Annotated[int, Field(ge=100, le=5_000_000)] = 300_000
    model: HgbModel | None = None

    def find(self, track: Track) -> Stays:
        assert self.model is not None
        still = _classify(track, self.model.baseline, *self.model.arrays) & (len(track.time) >= _MIN_FIXES)
        return stays_from_runs(track, still, micros(self.min_duration_min))

    def study(self, lesson: Floats | None, agent: Hashable, track: Track, truth: TrueSpans | None) -> np.ndarray:
        """The counts of each kind; then, given their sampling rates, rows of features, label and weight."""
        assert truth is not None
        kind = _kinds(track.time, truth)
        counts = np.bincount(kind, minlength=3)
        # The paper keeps at most two moving fixes for each still one, and no agent with only a few fixes.
        kept = np.ones(3) * (len(kind) >= _MIN_FIXES)
        kept[_MOVING] *= min(1, 2 * (counts[_EDGE] + counts[_DEEP]) / max(counts[_MOVING], 1))
        if lesson is None:
            return np.ceil(counts * kept).astype(np.int64)
        rows = np.flatnonzero(agent_rng(_SEED, agent, "hgb").random(len(kind)) < (lesson * kept)[kind])
        return np.column_stack([features(track, steps_m(track), rows), kind[rows] != _MOVING, 1 / lesson[kind[rows]]])

    def pool(self, evidence: Sequence[np.ndarray]) -> np.ndarray:
        return np.sum(evidence, axis=0) if evidence[0].ndim == 1 else np.concatenate(evidence)

    def learn(self, lesson: Floats | None, evidence: np.ndarray | None) -> Floats | HgbModel:
        if evidence is not None and lesson is not None:
            return export(train(evidence))
        if evidence is None or min(evidence[_MOVING], evidence[_EDGE] + evidence[_DEEP]) < _MIN_FIXES:
            raise InputError(
                f"hgb needs at least {_MIN_FIXES} fixes inside true stays and {_MIN_FIXES} outside them. "
                "Check that the truth covers the same agents and times as the fixes."
            )
        return np.minimum(1, self.sample_fixes / 3 / np.maximum(evidence, 1))


def _kinds(time: Ints, truth: TrueSpans) -> Ints:
    changes = np.zeros(len(time) + 1, np.int64)
    np.add.at(changes, np.searchsorted(time, truth.start_time), 1)
    np.add.at(changes, np.searchsorted(time, truth.end_time, side="right"), -1)
    still = np.cumsum(changes[:-1]) > 0
    near_change = (np.flatnonzero(changes)[:, None] + np.arange(-_EDGE_FIXES, _EDGE_FIXES)).clip(0, len(time) - 1)
    kind = np.full(len(time), _DEEP)
    kind[near_change] = _EDGE
    kind[~still] = _MOVING
    return kind


def train(sample: Floats) -> Any:
    from sklearn.ensemble import HistGradientBoostingClassifier  # Slow to import, and only the driver trains.

    # The classifier's holdout goes by position, and rows arrive in the order of the partitions.
    sample = sample[np.argsort(np.ascontiguousarray(sample).view(f"V{sample.shape[1] * 8}").ravel())]
    classifier = HistGradientBoostingClassifier(max_iter=200, max_depth=_DEPTH, learning_rate=0.1, random_state=_SEED)
    return classifier.fit(sample[:, :N_FEATURES], sample[:, -2], sample_weight=sample[:, -1])


def export(classifier: Any) -> HgbModel:
    trees = []
    for (predictor,) in classifier._predictors:
        nodes, at = predictor.nodes, [0]
        for position in range(_SPLITS):  # A shallow leaf is copied down to the last level.
            node = nodes[at[position]]
            at += [at[position]] * 2 if node["is_leaf"] else [node["left"], node["right"]]
        splits, leaves = nodes[at[:_SPLITS]], nodes[at[_SPLITS:]]
        feature, threshold = splits["feature_idx"].tolist(), splits["num_threshold"].tolist()
        trees.append(Tree(feature=feature, threshold=threshold, leaf=leaves["value"].tolist()))
    return HgbModel(baseline=classifier._baseline_prediction.item(), trees=trees)


@kernel
def _classify(track: Track, baseline: float, feature: Ints, threshold: Floats, leaf: Floats) -> Flags:
    n, steps = len(track.time), steps_m(track)
    still = np.empty(n, np.bool_)
    for start in range(0, n, _BLOCK):
        table = features(track, steps, np.arange(start, min(start + _BLOCK, n)))
        score = np.full(len(table), baseline)
        for tree in range(len(leaf)):
            for row in range(len(table)):
                node = np.uint64(0)  # Unsigned, so that no step checks for a negative index.
                for _ in range(_DEPTH):
                    right = table[row, np.uint64(feature[tree, node])] > threshold[tree, node]
                    node = node + node + np.uint64(1 + right)
                score[row] += leaf[tree, node - np.uint64(_SPLITS)]
        still[start : start + _BLOCK] = score > 0
    return still
