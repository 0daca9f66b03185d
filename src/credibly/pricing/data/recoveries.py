"""`recoveries="net"`: fit the positive claims, scaled so that they add up to the net cost."""

from dataclasses import replace

from credibly.errors import InputError
from credibly.pricing.data.portfolio import Portfolio


def netted(portfolio: Portfolio, share: float | None = None) -> Portfolio:
    """`share` is the net cost over the positive claims; by default, the portfolio's own."""
    assert portfolio.amounts is not None
    name, paid, notes = portfolio.table.name, float(portfolio.amounts.sum()), portfolio.notes
    if share is None and portfolio.recovered:
        if portfolio.recovered >= paid:
            raise InputError(
                f"{name}: recoveries of {portfolio.recovered:,.0f} leave nothing of the claims' "
                f"{paid:,.0f}. If costs are booked as negative amounts, change their sign."
            )
        share = 1 - portfolio.recovered / paid
        note = (
            f"{name}: recoveries of {portfolio.recovered:,.0f} are taken off the claims' "
            f"{paid:,.0f} by multiplying every claim by {share:.4f}, before any cap or deductible. "
            f"The net cost is {paid * share:,.0f}."
        )
        notes = [*notes, note]
    share, sizes = share or 1.0, portfolio.claim_sizes
    return replace(
        portfolio,
        amounts=portfolio.amounts * share,
        claim_sizes=None if sizes is None else sizes * share,
        net_share=share,
        notes=notes,
    )
