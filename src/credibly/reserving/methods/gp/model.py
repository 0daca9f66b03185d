"""The model of one triangle, and what it expects of any run once it has seen the data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from credibly.errors import InputError
from credibly.reserving.data.losses import Losses
from credibly.reserving.methods.gp import amplitudes, terms
from credibly.reserving.methods.gp.amplitudes import Conditioning
from credibly.reserving.methods.gp.baseline import Baseline
from credibly.reserving.methods.gp.runs import PAID, Runs, observed
from credibly.reserving.methods.gp.steps import Steps, Volumes

FEWEST_MOVEMENTS = 5
_MANY_PAYMENTS = 10  # where so many are expected, it is not by chance that there is none


@dataclass(frozen=True)
class GpModel:
    """Amounts are in the baseline's unit."""

    losses: Losses
    steps: Steps
    volumes: Volumes
    base: Baseline
    terms: list[terms.GpTerm]
    observed: Runs
    amounts: np.ndarray
    notes: tuple[str, ...]

    @classmethod
    def of(cls, losses: Losses) -> "GpModel":
        losses.require("gp", origins=3, lags=2, cells=FEWEST_MOVEMENTS)
        steps = Steps.of(losses)
        movements = np.count_nonzero(steps.amounts)
        if movements < FEWEST_MOVEMENTS:
            raise InputError(
                f"The triangle is too empty for the gp method, which needs {FEWEST_MOVEMENTS} "
                f"increments that are not zero. It has {movements}. Merge it with similar "
                "business, or reserve it from premium with the bf method."
            )
        notes = _check_reach(losses)
        if losses.case is not None and (np.abs(losses.case) > 0).sum() < FEWEST_MOVEMENTS:
            losses = replace(losses, case=None)
            notes += (
                f"Fewer than {FEWEST_MOVEMENTS} cells have a case reserve, which is too few to "
                "learn from. The reserve rests on paid amounts alone.",
            )
        volumes = Volumes.of(losses)
        base = Baseline.of(losses, steps, volumes)
        if (silent := _silent_origins(losses, volumes, base)).any():
            losses = replace(losses, excluded=losses.excluded | (losses.known & silent[:, None]))
            steps = Steps.of(losses)
            base = Baseline.of(losses, steps, volumes)
            notes += (
                f"Young origins with premium but no losses, where chance cannot explain that: "
                f"{silent.sum()}. They are reserved from their premium. Check that their losses "
                "are in the data.",
            )
        runs, amounts = observed(losses, steps)
        built = terms.build(losses, base, volumes)
        notes += volumes.notes
        return cls(losses, steps, volumes, base, built, runs, amounts / base.unit, notes)

    @property
    def kind(self) -> str:
        """Its column in the table of typical amplitudes."""
        if self.losses.case is not None:
            return "both"
        return "incurred" if self.losses.incurred else "paid"

    def expected(self, runs: Runs) -> np.ndarray:
        """Before the data is seen, levels follow volume. Logs are linear about the baseline."""
        shift = self.volumes.logs - np.log(self.base.sizes)
        levels = self.base.sizes * (1 + shift - np.average(shift, weights=self.base.sizes))
        return levels[runs.origins] * runs.change(self.base.expected)

    @property
    def departures(self) -> np.ndarray:
        return self.amounts - self.expected(self.observed)

    @property
    def reserves(self) -> Runs:
        """Each origin's payments from now to the last age."""
        latest = self.losses.latest_column
        return Runs.of(np.arange(len(latest)), PAID, latest, len(self.losses.ages) - 1)

    def fit(self, typical: Mapping[str, float]) -> "GpFit":
        names = [term.name for term in self.terms if term.name not in amplitudes.HELD]
        held = np.zeros((len(self.observed), len(self.observed)))
        kernels, review = np.empty((len(names), *held.shape)), None
        for term in self.terms:
            if term.name in names:
                kernels[names.index(term.name)] = term.covariance(self.observed)
            elif term.name == terms.REVIEW:
                review = term.covariance(self.observed)
            else:
                held += typical[term.name] ** 2 * term.covariance(self.observed)
        problem = kernels, self.departures, [typical[name] for name in names]
        mode, chance = amplitudes.most_probable(held, *problem), 0.0
        if review is not None:
            mode, chance = amplitudes.with_review(mode, held, review, *problem)
        found = dict(typical) | dict(zip(names, np.exp(mode.logs).tolist(), strict=True))
        found[terms.REVIEW] = chance * amplitudes.REVIEW_SD
        return GpFit(self, found, mode.conditioning, mode.converged)


@dataclass(frozen=True)
class GpFit:
    model: GpModel
    amplitudes: dict[str, float]
    given: Conditioning
    converged: bool

    def _features(self, runs: Runs, *, own: bool) -> np.ndarray:
        chosen = [term for term in self.model.terms if term.is_own == own]
        return np.hstack([self.amplitudes[term.name] * term.features(runs) for term in chosen])

    def moments(self, runs: Runs) -> tuple[np.ndarray, np.ndarray]:
        """The runs' means and covariance."""
        count, every = len(runs), runs + self.model.observed
        shared, own = (self._features(every, own=own) for own in (False, True))
        prior = shared[:count] @ shared.T
        prior += own[:count] @ own.T * (runs.origins[:, None] == every.origins)
        cross = prior[:, count:]
        mean = self.model.expected(runs) + cross @ self.given.weights
        return mean, prior[:, :count] - cross @ self.given.inverse @ cross.T

    def parts(self, runs: Runs, names: tuple[str, ...]) -> np.ndarray:
        """What the named terms add to the runs' means."""
        observed, total = self.model.observed, np.zeros(len(runs))
        for term in self.model.terms:
            if term.name in names:
                cross = term.features(runs) @ term.features(observed).T
                if term.is_own:
                    cross *= runs.origins[:, None] == observed.origins
                total += self.amplitudes[term.name] ** 2 * cross @ self.given.weights
        return total

    def future_increments(
        self, draws: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The future cells' means, and joint normal draws of their errors: (cells, draws).

        A draw from the prior is corrected by what the data would say of it, were it the truth.
        That needs no covariance of all the future cells, which may be tens of thousands.
        """
        observed, weights = self.model.observed, self.given.weights
        rows, columns = np.nonzero(self.model.losses.future)
        cells = Runs.of(rows, PAID, columns - 1, columns)
        shared = self._features(observed, own=False)
        normals = rng.standard_normal((shared.shape[1], draws))
        seen, errors = shared @ normals, np.empty((len(cells), draws))
        links = []
        for origin in range(len(self.model.base.sizes)):
            past, future = observed.origins == origin, rows == origin
            own, count = self._features(observed[past] + cells[future], own=True), past.sum()
            root = np.transpose(np.linalg.qr(own.T, mode="r"))
            noise = root @ rng.standard_normal((root.shape[1], draws))
            seen[past] += noise[:count]
            errors[future] = noise[count:]
            links.append((past, future, own[count:] @ own[:count].T))
        corrections = self.given.inverse @ seen
        normals -= shared.T @ corrections
        means, effects = self.model.expected(cells), shared.T @ weights
        for past, future, link in links:
            features = self._features(cells[future], own=False)
            means[future] += features @ effects + link @ weights[past]
            errors[future] += features @ normals - link @ corrections[past]
        return means, errors

    def residuals(self) -> np.ndarray:
        """How far each payment is from what all other cells imply; shown where its run ends."""
        runs, table = self.model.observed, np.full(self.model.losses.cumulative.shape, np.nan)
        values = self.given.weights / np.sqrt(self.given.inverse.diagonal())
        paid = runs.series == PAID
        table[runs.origins[paid], runs.ends[paid]] = np.sign(self.model.base.unit) * values[paid]
        return table


def _silent_origins(losses: Losses, volumes: Volumes, base: Baseline) -> np.ndarray:
    developed = base.flow.cumsum()[losses.latest_column]
    nothing = ~np.nan_to_num(losses.cumulative).any(axis=1) & (developed < base.flow.sum() / 2)
    if losses.case is not None:
        nothing &= ~np.nan_to_num(losses.case).any(axis=1)
    payments = base.sizes * developed / base.dispersion
    return nothing & (payments > _MANY_PAYMENTS) & volumes.from_premium & ~volumes.unknown


def _check_reach(losses: Losses) -> tuple[str, ...]:
    """Only origins with losses show the pattern; a young book leaves its end to the prior."""
    has_losses = np.nan_to_num(losses.cumulative).any(axis=1)
    reach, end = losses.ages[losses.latest_column[has_losses].max()], losses.ages[-1]
    finding = f"No origin with losses is older than {12 * reach:.0f} months"
    if reach < end / 2:
        raise InputError(
            f"{finding}, which is too young for the gp method to project to {12 * end:.0f}. "
            "Remove the loss-free origins before them, and give a tail factor."
        )
    if reach < end:
        return (f"{finding}. Development from there to {12 * end:.0f} months is extrapolated.",)
    return ()
