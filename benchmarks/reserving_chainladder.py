"""Converts to and from chainladder-python, and compares the two packages' Mack figures."""

import chainladder as cl
import numpy as np
from reserving_data import DATA

import credibly as cr


def main():
    transactions = {"origin": "AccidentDate", "development": "PaymentDate", "value": "Paid"}
    claims = DATA / "prism_claims.parquet"
    triangles = {
        "raa": cr.read_triangle(DATA / "raa.csv", cumulative=True),
        "genins": cr.read_triangle(DATA / "genins.csv", cumulative=True),
        "quarterly": cr.read_triangle(DATA / "quarterly.csv", value="cum_paid", cumulative=True),
        "prism by quarter": cr.read_triangle(claims, grain="quarter", **transactions),
        "prism to March": cr.read_triangle(claims, year_end=3, valuation="2017-03", **transactions),
    }
    for name, ours in triangles.items():
        theirs = ours.to_chainladder()
        for form in (theirs, theirs.cum_to_incr(), theirs.dev_to_val()):
            back = cr.read_triangle(form)
            np.testing.assert_allclose(back.values, ours.values)
            assert (back.origins, back.ages.tolist()) == (ours.origins, ours.ages.tolist())
        mack = cl.MackChainladder().fit(
            cl.Development(sigma_interpolation="mack").fit_transform(theirs)
        )
        total = cr.reserve(ours, method="mack", seed=1).summary().iloc[-1]
        reserve, error = float(mack.ibnr_.sum()), mack.total_mack_std_err_.iloc[0, 0]
        print(f"{name}: reserve {total['mean']:,.0f} against {reserve:,.0f}")
        print(f"{name}: standard error {total['sd']:,.0f} against {error:,.0f}")


if __name__ == "__main__":
    main()
