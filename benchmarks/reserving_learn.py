"""Learns the default reserving method's typical amplitudes from Schedule P, 1988-1997.

Without options, it rewrites the table that ships. With --folds, it learns on all companies but
some, scores those, and so on in turn; nothing is written.

1. Empirical Bayes: the typical amplitudes that make the upper triangles most likely.
2. Those are moved, against a penalty, to predict the lower triangles best: the total, each
   origin and the next year's payments. Ten years hide slow drifts that the next nine show.
3. One factor scales all intervals, so that 90% of them hold the total.
"""

import argparse
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pandas as pd
from reserving_data import UPPER, learning_keys, meyers_keys, squares
from threadpoolctl import threadpool_limits

from credibly.errors import InputError
from credibly.evaluation import uniform_distance
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods import gp
from credibly.reserving.methods.gp import amplitudes
from credibly.reserving.methods.gp.amplitudes import HELD, SPREAD
from credibly.reserving.methods.gp.model import GpModel
from credibly.reserving.methods.gp.outcomes import FREEDOM
from credibly.reserving.methods.gp.runs import PAID, Runs
from credibly.reserving.methods.gp.terms import FREE, REVIEW
from credibly.reserving.methods.ladder import mack

KINDS = ("paid", "both", "incurred")
FIRST_GUESS = {"pattern": 0.4, "case_pattern": 0.4, "pattern_rough": 0.1, "case_pattern_rough": 0.1}
OTHERWISE = 0.06
ROUNDS, PENALTY = (3, 6), 2.0
# Of the predictions' log scores: the total, the next year, and each of nine open origins.
WEIGHTS = np.r_[1.0, 0.25, np.full(9, 0.25 / 9)]
WITHOUT_PREMIUM = 4  # every so-manyth book is also learnt from without its premium


class Book:
    """One triangle's covariances, with those of what is to be predicted."""

    def __init__(self, square, kind, with_premium=True):
        paid, case, premium = square
        self.amounts = paid + case if kind == "incurred" else paid
        losses = Losses.yearly(np.where(UPPER, self.amounts, np.nan), premium)
        self.losses = replace(
            losses,
            premium=premium if with_premium else None,
            case=np.where(UPPER, case, np.nan) if kind == "both" else None,
            incurred=kind == "incurred",
        )
        self.model = model = GpModel.of(self.losses)
        reserves = model.reserves[np.arange(1, 10)]
        targets = reserves + Runs.of(reserves.origins, PAID, reserves.starts, reserves.starts + 1)
        sums = np.r_[np.kron(np.eye(2), np.ones(9)), np.eye(9, 18)]
        rows = self.amounts[targets.origins]
        actual = rows[range(18), targets.ends] - rows[range(18), targets.starts]
        self.surprises = sums @ (actual / model.base.unit - model.expected(targets))
        by_name, count = {}, len(model.observed)
        for term in [term for term in model.terms if term.name != REVIEW]:
            by_name[term.name] = by_name.get(term.name, 0) + term.covariance(
                model.observed + targets
            )
        self.names, stack = list(by_name), np.array(list(by_name.values()))
        self.past, self.cross = stack[:, :count, :count].copy(), sums @ stack[:, count:, :count]
        self.future = np.einsum("ti,kij,tj->kt", sums, stack[:, count:, count:], sums)
        self.held = np.isin(self.names, HELD)
        self.mode = None

    def fit(self, logs):
        self.logs = np.array([logs.get(name, 0.0) for name in self.names])
        held = np.tensordot(np.exp(2 * self.logs) * self.held, self.past, 1)
        typical, start = np.exp(self.logs[~self.held]), self.mode and self.mode.logs
        self.mode = amplitudes.most_probable(
            held, self.past[~self.held], self.model.departures, typical, start
        )

    def likelihood_slopes(self):
        """The log likelihood's slope in the log typical amplitudes, and its curvature."""
        free = np.eye(len(self.names))[~self.held]
        precision = amplitudes.prior_precision(len(free))
        curvature = precision - precision @ np.linalg.solve(self.mode.curvature, precision)
        slope = precision @ (self.mode.logs - free @ self.logs)
        return slope @ free, free.T @ curvature @ free

    def prediction_slopes(self):
        """The same of the predictions' log score, taking each as a Student t."""
        logs, given = self.logs.copy(), self.mode.conditioning
        logs[~self.held] = self.mode.logs
        variances = np.exp(2 * logs)
        cross = np.tensordot(variances, self.cross, 1)
        gains = cross @ given.inverse
        errors = self.surprises - cross @ given.weights
        spreads = np.maximum(variances @ self.future - (gains * cross).sum(axis=1), 1e-12)
        of_mean = self.cross @ given.weights - self.past @ given.weights @ gains.T
        of_spread = self.future + ((gains @ self.past - 2 * self.cross) * gains).sum(axis=2)
        trust = (FREEDOM + 1) / (FREEDOM + errors**2 / spreads)
        slopes = trust * errors * of_mean + (trust * errors**2 / spreads - 1) / 2 * of_spread
        slopes *= 2 * variances[:, None] / spreads
        # A triangle's own amplitudes follow the typical ones only so far.
        precision = amplitudes.prior_precision((~self.held).sum())
        slopes[~self.held] = precision @ np.linalg.solve(self.mode.curvature, slopes[~self.held])
        return slopes @ WEIGHTS, slopes * WEIGHTS @ slopes.T

    def reserves(self, typical, draws=1000):
        cells = gp.projection(self.model, typical, draws, np.random.default_rng(1)).cells
        return self.totals(cells)

    def totals(self, cells):
        last = np.nonzero(self.losses.future)[1] == 9
        return np.sort(cells[:, last].sum(axis=1) - self.losses.latest[1:].sum())

    @property
    def actual(self):
        return (self.amounts[:, -1] - self.losses.latest).sum()


def books_of(keys, kind, **options):
    every, books = squares(), {}
    for key in keys:
        try:
            book = Book(every[key], kind, **options)
        except InputError:
            continue
        if book.model.kind == kind:
            books[key] = book
    return books


def newton_step(books, logs, slopes_of, anchor, penalty):
    names = list(logs)
    now = np.array(list(logs.values()))
    slope = -penalty * (now - list(anchor.values()))
    curvature = (penalty + 2) * np.eye(len(names))
    for book in books:
        book.fit(logs)
        place = np.equal.outer(names, book.names).astype(float)
        own_slope, own_curvature = slopes_of(book)
        slope, curvature = slope + place @ own_slope, curvature + place @ own_curvature @ place.T
    return dict(zip(names, now + np.linalg.solve(curvature, slope).clip(-0.6, 0.6), strict=True))


def learn(books):
    names = dict.fromkeys(name for book in books for name in book.names if name != FREE)
    logs = {name: np.log(FIRST_GUESS.get(name, OTHERWISE)) for name in names}
    for book in books:
        book.mode = None
    for _ in range(ROUNDS[0]):
        logs = newton_step(books, logs, Book.likelihood_slopes, logs, 0.0)
    anchor = logs
    for _ in range(ROUNDS[1]):
        logs = newton_step(books, logs, Book.prediction_slopes, anchor, PENALTY)
    typical = {FREE: 1.0} | {name: float(f"{np.exp(log):.2g}") for name, log in logs.items()}
    needed = [
        spread_needed(book.reserves(typical | {SPREAD: 1.0}, 200), book.actual)
        for book in books
        if book.losses.premium is not None
    ]
    return typical | {SPREAD: round(float(np.quantile(needed, 0.9)), 2)}


def spread_needed(draws, actual):
    """The factor on the 90% interval at which it would just hold the outcome."""
    lower, median, upper = np.quantile(draws, [0.05, 0.5, 0.95])
    return (actual - median) / ((upper if actual > median else lower) - median)


def crps(draws, actual):
    """Of sorted draws."""
    return np.abs(draws - actual).mean() - draws @ np.linspace(-1, 1, len(draws)) / len(draws)


def scores(book, typical):
    draws, actual = book.reserves(typical), book.actual
    try:
        macks = book.totals(
            mack.project(book.losses, draws=1000, rng=np.random.default_rng(1)).cells
        )
    except InputError:
        macks = np.full(2, np.nan)
    ultimate = book.losses.latest.sum() + actual
    return {
        "log_ratio": np.log(crps(draws, actual) / (crps(macks, actual) or np.nan)),
        "error": abs(np.median(draws) - actual) / ultimate,
        "percentile": (draws < actual).mean(),
    }


def show(title, table):
    meyers = table.index.isin(meyers_keys())
    parts = {"Meyers' 200": table[meyers], "others": table[~meyers]}
    parts |= {f"  {line}": part for line, part in table[meyers].groupby(level=0)}
    print(title)
    for name, part in parts.items():
        ratio = np.exp(part["log_ratio"].mean())
        print(
            f"  {name:12} {len(part):3} books: CRPS ratio {ratio:.3f} "
            f"(s.e. {ratio * part['log_ratio'].sem():.3f}), MAPE {part['error'].mean():.4f}, "
            f"coverage {part['percentile'].between(0.05, 0.95).mean():.3f}, "
            f"KS {uniform_distance(part['percentile'].to_numpy()):.3f}",
            flush=True,
        )


def table_of(books, typical):
    return pd.DataFrame({key: scores(book, typical) for key, book in books.items()}).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folds", type=int)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    options, keys, columns = parser.parse_args(), learning_keys(), {}
    for kind in options.kinds:
        books = books_of(keys, kind)
        bare = books_of(keys[::WITHOUT_PREMIUM], kind, with_premium=False)
        if not options.folds:
            columns[kind] = learn([*books.values(), *bare.values()])
            show(f"{kind}, on the books learnt from", table_of(books, columns[kind]))
            continue
        companies = sorted({company for _, company in keys})
        tables = []
        for fold in range(options.folds):
            hidden = set(companies[fold :: options.folds])
            seen = [b for (_, code), b in [*books.items(), *bare.items()] if code not in hidden]
            tables.append(table_of({k: b for k, b in books.items() if k[1] in hidden}, learn(seen)))
        show(f"{kind}, in {options.folds} folds of companies", pd.concat(tables))
    if columns:
        table = pd.DataFrame(columns).drop(FREE).rename_axis("term")
        print(table.to_string())
        if len(columns) == len(KINDS):
            table.to_csv(str(files(gp).joinpath("learnt.csv")))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
