"""The choice of one part's terms: each is added while it raises the marginal likelihood enough."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from credibly.inference.numerics.crosstab import cross_totals
from credibly.inference.selection.additive import AdditiveFit, AdditiveTerm, Mapper, Responses
from credibly.inference.selection.evidence import best_scales
from credibly.pricing.builder.candidates import Candidate, CandidateTerms

# The gain in log marginal likelihood that a pair needs, which chance gives about 1 in 100. A column
# needs 2 more than the log of the number of candidates, so that noise gets in for about 1 part in
# 50, however many there are.
_PAIR_GAIN, _COLUMN_GAIN = 2.5, 2.0
# A pair is screened on its own table, which understates its gain, seldom by more than this share.
_SCREEN = 0.2
# Pairs are sought among so many of the strongest columns. Those of other columns are screened
# once, and the best few of them tried.
_MOST_PAIRED, _OTHER_PAIRS_TRIED = 12, 3


@dataclass(frozen=True)
class Rules:
    """Each entry of `include` and `exclude` is a set of one column or two."""

    include: Collection[frozenset[str]]
    exclude: Collection[frozenset[str]]
    most_pairs: int


class Search:
    """`gains` has the latest of every term tried."""

    def __init__(
        self,
        candidates: CandidateTerms,
        rows: np.ndarray | slice,
        outcomes: Responses,
        rules: Rules,
        map_: Mapper,
    ) -> None:
        self._all, self._rows, self._rules = candidates, rows, rules
        self.fit, self._map = AdditiveFit(outcomes, map_), map_
        self._mains = [
            c for c in candidates.main_effects if frozenset(c.columns) not in rules.exclude
        ]
        self._needed = _COLUMN_GAIN + math.log(max(len(candidates.forms), 1))
        self.gains, self._known = dict[str, float](), dict[str, Candidate]()
        # A number's blanks have a factor of their own, whose gain counts for the column.
        self._flags, self._for_blanks = dict[str, Candidate](), dict[tuple[str, ...], float]()
        if (trend := candidates.trend) is not None:
            self.fit.add(self.fit.trial(self._as_given(trend)))

    @property
    def chosen(self) -> list[tuple[Candidate, AdditiveTerm]]:
        return [(self._known[b.name], b) for b in self.fit.blocks if b.name in self._known]

    def logs_of(self, rows: np.ndarray) -> np.ndarray:
        """The log rates of any of the candidates' rows, searched on or not."""
        logs = np.zeros(len(rows))
        for block, table in zip(self.fit.blocks, self.fit.tables, strict=True):
            term = self._known.get(block.name) or self._flags.get(block.name)
            logs += table[0] if term is None else table[term.codes[rows]]
        return logs

    def run(self, outcomes: Responses, on_step: Callable[[str], None]) -> None:
        """From the terms so far, on these outcomes. `on_step` is told of each that is added."""
        self._on_step = on_step
        self._measure(outcomes)
        self._add_main_effects()
        self._measure(outcomes)
        self._add_pairs()
        self._measure(outcomes)

    def _measure(self, outcomes: Responses) -> None:
        """Renew the dispersion and the scales, and drop the terms that no longer pay."""
        scatter = outcomes.scatter(self.fit.logs)
        dispersion = max(scatter, 1.0 if outcomes.power == 1 else 1e-6)
        self.fit.refresh(replace(outcomes, dispersion=dispersion))
        dropped = self.fit.rescale(self._is_kept)
        self.gains |= {
            b.name: self._gain(b) for b in (*self.fit.blocks, *dropped) if b.name in self._known
        }

    def _gain(self, block: AdditiveTerm) -> float:
        return block.gain + self._for_blanks.get(self._known[block.name].columns, 0)

    def _is_kept(self, block: AdditiveTerm, blocks: list[AdditiveTerm]) -> bool:
        term = self._known[block.name]
        others = [self._known[b.name] for b in blocks if b is not block and b.name in self._known]
        if term.function == "pair":
            return block.gain >= _PAIR_GAIN or frozenset(term.columns) in self._rules.include
        is_wanted = frozenset(term.columns) in self._rules.include or any(
            other.function == "pair" and term.columns[0] in other.columns for other in others
        )
        is_last = not any(other.columns == term.columns for other in others)
        return self._gain(block) >= self._needed or (is_wanted and is_last)

    def _has(self, columns: Collection[str]) -> bool:
        return any(set(term.columns) == set(columns) for term, _ in self.chosen)

    def _try(self, term: Candidate, needed: float) -> None:
        self._known[term.label] = term
        trial = self.fit.trial(term.block(self._rows))
        if (flag := self._flag(term)) is not None:
            free = self.fit.trial(replace(flag, is_fixed=False)).block
            self._for_blanks[term.columns] = max(free.gain, 0)
        gain = trial.block.gain + self._for_blanks.get(term.columns, 0)
        self.gains[term.label] = gain
        if gain < needed:
            return
        for main in self._mains if term.function == "pair" else ():
            if main.columns[0] in term.columns and not self._has(main.columns):
                self._try(main, -math.inf)
                trial = self.fit.trial(term.block(self._rows))
        self.fit.add(trial)
        if flag is not None:
            self.fit.add(self.fit.trial(flag))
        self._on_step(term.label)

    def _flag(self, term: Candidate) -> AdditiveTerm | None:
        flag = self._all.flag(term.columns[0]) if len(term.columns) == 1 else None
        if flag is None or any(block.name == flag.label for block in self.fit.blocks):
            return None
        return self._as_given(flag)

    def _as_given(self, term: Candidate) -> AdditiveTerm:
        """A term that is not chosen, and so not judged."""
        self._flags[term.label] = term
        return replace(term.block(self._rows), scales=np.ones(1), is_fixed=True)

    def _screen(self, term: Candidate) -> float:
        block = term.block(self._rows)
        own, score = block.cross(block, self.fit.information), block.total(self.fit.scores)
        return best_scales(own, score, block.covariances)[1]

    def _add_main_effects(self) -> None:
        present = {term.label for term, _ in self.chosen}
        waiting = [term for term in self._mains if term.label not in present]
        bounds = dict(zip(waiting, self._map(self._screen, waiting), strict=True))
        while bounds:
            # A gain seldom grows as others enter, so only the leader's is brought up to date.
            term = max(bounds, key=bounds.__getitem__)
            before, bounds[term] = bounds[term], self._screen(term)
            if bounds[term] >= 0.9 * before - 0.1 or bounds[term] >= max(bounds.values()):
                del bounds[term]
                is_forced = frozenset(term.columns) in self._rules.include and not self._has(
                    term.columns
                )
                self._try(term, -math.inf if is_forced else self._needed)

    def _add_pairs(self) -> None:
        allowed = [c for c in self._all.sides if any(m.columns == (c,) for m in self._mains)]
        every = [p for p in combinations(allowed, 2) if frozenset(p) not in self._rules.exclude]
        for pair in every:
            if frozenset(pair) in self._rules.include and not self._has(pair):
                self._try(self._all.pair(*pair), -math.inf)
        ranked = [
            t.columns[0]
            for t, _ in sorted(self.chosen, key=lambda c: -c[1].gain)
            if t.function != "pair"
        ]
        strong = set(list(dict.fromkeys(c for c in ranked if c in allowed))[:_MOST_PAIRED])
        waiting = {p: self._all.pair(*p) for p in every if set(p) <= strong and not self._has(p)}
        while waiting and self._has_room:
            gains = dict(zip(waiting, self._map(self._screen, waiting.values()), strict=True))
            best = max(gains, key=gains.__getitem__)
            if gains[best] < _SCREEN * _PAIR_GAIN:
                break
            self._try(waiting.pop(best), _PAIR_GAIN)
        # Two columns can matter only together. Such a pair brings new columns in, so needs more.
        others = (
            [p for p in every if not set(p) <= strong and not self._has(p)]
            if self._has_room
            else []
        )
        signs = dict(zip(others, self._map(self._unevenness, others), strict=True))
        for pair in sorted(others, key=lambda p: -signs[p])[:_OTHER_PAIRS_TRIED]:
            if self._has_room:
                self._try(self._all.pair(*pair), self._needed + math.log(len(others)) + _PAIR_GAIN)

    @property
    def _has_room(self) -> bool:
        return sum(term.function == "pair" for term, _ in self.chosen) < self._rules.most_pairs

    def _unevenness(self, pair: tuple[str, str]) -> float:
        """The score test of the pair's variance, in standard deviations."""
        term, (codes, more) = (
            self._all.pair(*pair),
            (self._all.sides[c][1][self._rows] for c in pair),
        )
        shape = [len(self._all.sides[column][0]) for column in pair]
        score, weights = (
            cross_totals(codes, more, values, *shape).ravel()
            for values in (self.fit.scores, self.fit.information)
        )
        own = term.basis.T @ (term.basis * weights[:, None])
        return float(
            (np.sum((score @ term.basis) ** 2) - np.trace(own))
            / (np.sqrt(2 * np.sum(own**2)) + 1e-300)
        )
