"""Every kind of move keeps the exact posterior, whatever the approximation."""

from unittest.mock import Mock

import numpy as np
import pytest
from scipy import sparse

from credibly.inference.approximation.gaussian_approximation import GaussianApproximation
from credibly.inference.approximation.hyper_proposal import Proposal
from credibly.inference.approximation.lattice import Lattice
from credibly.inference.families.cells import Cells
from credibly.inference.families.poisson import Poisson
from credibly.inference.mcmc import independence, surrogate
from credibly.inference.mcmc.batches import go_round
from credibly.inference.mcmc.chain import Chain, MoveSchedule
from credibly.inference.mcmc.sampler import runs
from credibly.inference.model import fields
from credibly.inference.model.latent import LatentModel, NormalPrior
from credibly.inference.model.lookup import Lookup
from credibly.inference.model.priors import Hyper, Prior
from credibly.parallel import threads
from tests.monte_carlo import mcse_mean

COUNTS, YEARS = np.array([0.0, 7.0]), np.array([2.0, 1.5])


@pytest.fixture(scope="module")
def model():
    """Two neighbouring areas, one without claims: eta = b + (u, -u)."""
    lookups = [
        Lookup.dense(np.zeros(2, int), np.ones((1, 1))),
        Lookup.indicator(np.arange(2), np.arange(2)).shifted(1),
    ]
    sigma = Hyper("sigma", Prior("half_normal", (1.0,)), 0.3)
    return LatentModel(
        Poisson(Cells(lookups, 3), COUNTS, YEARS),
        NormalPrior(sparse.eye_array(1, 3, format="csr"), np.zeros(1), np.ones(1)),
        np.zeros(3),
        (fields.intrinsic(2, np.array([[0, 1]]), sigma).placed(1, 3),),
        np.array([1, 2]),
    )


def measures(b, u, sigma):
    return np.stack(np.broadcast_arrays(b, u, sigma, b * b, u * u, u * sigma), axis=-1)


@pytest.fixture(scope="module")
def exact():
    """The posterior means of `measures`, summed over a grid."""
    b, z, sigma = np.ix_(np.linspace(-4, 3, 71), np.linspace(-7, 7, 141), np.arange(0.02, 6, 0.04))
    u = sigma * z / 2
    log_density = -(b**2 + z**2 + sigma**2) / 2
    for count, years, eta in zip(COUNTS, YEARS, (b + u, b - u), strict=True):
        log_density = log_density + count * eta - years * np.exp(eta)
    weights = np.exp(log_density - log_density.max())
    return np.tensordot(weights / weights.sum(), measures(b, u, sigma), 3)


@pytest.fixture(scope="module")
def poor(model):
    """Fitted to the wrong points, with whitenings blended across wide cells or exact beyond."""
    rng = np.random.default_rng(0)
    points = [np.array([b, u, -u]) for b, u in rng.normal([0.3, -0.2], 0.5, (12, 2))]
    approximation = GaussianApproximation(model, points, np.zeros(1))
    proposal = Proposal(approximation.log_marginal, np.zeros(1), [0, 1], tabulate=True)
    assert len(approximation.skew[3]) == 2
    return Lattice(approximation, proposal, 4.0, np.array([[-1], [0]])), proposal


SCHEDULES = [
    MoveSchedule(3.0),
    MoveSchedule(2.0, walks=(1.5,)),
    MoveSchedule(1.0, batch=3),
    MoveSchedule(1.0, batch=100),
    MoveSchedule(1.0, surrogate_steps=1, batch=3),
    MoveSchedule(1.0, surrogate_steps=1, batch=100),
    MoveSchedule(1.0, surrogate_steps=3, sweeps=2, batch=16),
]


@pytest.mark.parametrize("schedule", SCHEDULES, ids=str)
def test_each_schedule_matches_quadrature_under_a_poor_approximation(poor, exact, schedule):
    chain = Chain(*poor, np.random.default_rng(0))
    count = 100_000 if schedule.batch > 10 else 12_000
    b, u, other, sigma = np.array([[*x, *values] for x, values in chain.draws(schedule, count)]).T
    assert np.abs(u + other).max() < 1e-9
    values = measures(b, u, sigma)[None]
    assert (np.abs(values.mean(axis=1) - exact) < 4 * mcse_mean(values)).all()


def test_a_proposals_weight_is_the_same_when_it_is_the_state(poor):
    """The compiled batch against the chain's own density and the flow run backwards."""
    lattice, proposal = poor
    rng = np.random.default_rng(0)
    thetas, densities = proposal.draw(rng, 20)
    zs, momenta = rng.standard_normal((2, 20, 3))
    made = independence.weigh(lattice, thetas, densities[:, 0], zs, momenta)
    assert 0 < (lattice.mixes(thetas)[0] >= 0).all(axis=1).sum() < 20
    for theta, z, momentum, x, weight in zip(
        thetas, zs, momenta, made.xs, made.log_weights, strict=True
    ):
        point, known = lattice.approximation.state(lattice.whitening(theta), z), Mock()
        known.standard_normal.return_value = momentum.copy()
        assert point.x == pytest.approx(x)
        assert independence.log_weight(lattice, proposal, point, known) == pytest.approx(weight)


def test_a_surrogate_candidates_weight_is_the_same_when_it_is_the_state(poor):
    """The compiled chain against the sampler's own density, which is plain Python."""
    (lattice, proposal), rng = poor, np.random.default_rng(0)
    circle = surrogate.circle(*poor, Chain(*poor, rng).state, rng, 40, 2, 2)
    made, weighed = circle.candidates, np.unique(circle.arcs)[1:] - 1
    assert 10 < len(weighed) < 40
    for k in weighed:
        point = lattice.approximation.state(lattice.whitening(made.thetas[k]), made.zs[k])
        assert point.x == pytest.approx(made.xs[k])
        own = surrogate.circle(lattice, proposal, point, rng, 1, 1, 1).own_log_weight
        assert own == pytest.approx(made.log_weights[k])


def test_each_step_round_the_circle_keeps_the_weights():
    weights, rng = np.array([0.5, 0.0, 0.05, 0.3, 0.15]), np.random.default_rng(0)
    with np.errstate(divide="ignore"):
        log_weights = np.log(weights)
    starts = rng.choice(5, 20_000, p=weights)
    visits = np.array([(go_round(np.roll(log_weights, -s), rng) + s) % 5 for s in starts])
    for step in visits.T:
        error = np.bincount(step, minlength=5) / len(step) - weights
        assert (np.abs(error) <= 4 * np.sqrt(weights * (1 - weights) / len(step))).all()


def test_a_thetas_corners_average_to_it(poor):
    def bowl(theta):
        return -(theta @ theta + theta[0] * theta[1]) * 10

    proposal = Proposal(bowl, np.zeros(3), [3], tabulate=False)
    thetas = np.random.default_rng(0).normal(size=(50, 3))
    corners, shares = Lattice(poor[0].approximation, proposal, 2.0).corners(thetas)
    assert (shares >= 0).all() and np.ptp(corners, axis=1).max() == 1
    assert np.einsum("tc,tcd->td", shares, corners) @ (2 * proposal.axes.T) == pytest.approx(thetas)


def test_the_force_is_the_gradient_of_the_remainder(poor):
    lattice, proposal = poor
    whitening, z = lattice.whitening(-proposal.axes[0]), np.array([0.3, -1.0, 0.6])
    ups, downs = (
        np.array(
            [lattice.approximation.state(whitening, z + step).residual for step in sign * np.eye(3)]
        )
        for sign in (1e-5, -1e-5)
    )
    assert lattice.approximation.state(whitening, z).residual_gradient == pytest.approx(
        (ups - downs) / 2e-5, abs=1e-6
    )


def test_the_draws_depend_on_the_seed_and_not_on_the_cores(model, monkeypatch):
    def run(seed, cores):
        monkeypatch.setattr(threads, "cores", lambda: cores)
        return next(runs(model, draws=50, chains=3, seed=np.random.SeedSequence(seed))).x

    # A model this small could otherwise be sampled in one thread both times.
    monkeypatch.setattr("credibly.inference.mcmc.sampler._is_worth_threads", lambda _: True)
    first = run(1, cores=3)
    assert (run(1, cores=1) == first).all() and (run(2, cores=1) != first).any()


def test_an_interrupt_stops_every_chain(model):
    ticks = []

    def interrupt():
        ticks.append(None)
        if len(ticks) == 20:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        next(
            runs(model, draws=200_000, chains=4, seed=np.random.SeedSequence(0), progress=interrupt)
        )
    assert len(ticks) < 50_000


def test_a_proposal_draws_from_the_density_that_it_reports():
    def banana(theta):
        return -((theta[0] / 0.7) ** 2 + ((theta[1] - 0.5 * theta[0] ** 2) / 0.3) ** 2) / 2

    proposal = Proposal(banana, np.zeros(2), [2], tabulate=True)
    thetas, densities = proposal.draw(np.random.default_rng(0), 100_000)
    weights = np.exp(banana(thetas.T) - densities[:, 0])
    assert weights.mean() ** 2 / np.mean(weights**2) > 0.85
    # E[theta1] = E[theta0^2] / 2
    assert np.average(thetas[:, 1], weights=weights) == pytest.approx(0.245, abs=0.006)
