"""Repeats the nine fits of Lally and Hartman (2018), beside their Tables 3 to 5."""

import warnings

import numpy as np
import pandas as pd
from reserving_data import PAPER, schedule_p

import credibly as cr

# Per triangle: RMSE; the reserve's lower end, mean and upper end; then Table 5's column.
PUBLISHED = {
    "matern32": """
        6623 72649 155908 232385 .7097 3.0406 .9647 1.7609 1.0556 .7457 1.5129 .0016 969.3
        1027 21220 37973 55349 .5588 2.8469 .5553 1.3816 .7646 .9229 1.8293 .0016 1174.8
        15921 117726 337807 550277 .546 1.7832 1.1433 1.374 .5991 1.0448 1.8 .0007 2577.9""",
    "matern52": """
        6169 75427 159498 227457 .8212 2.9742 .9806 2.303 1.2628 .995 1.8697 .0016 1160.5
        1398 22793 40422 56961 .6282 2.6223 .4847 1.2519 .9252 1.0704 2.3194 .0019 1193.4
        15082 123555 347543 583021 .5847 1.7351 1.2587 1.5382 .7604 1.3937 2.5458 .0006 4197.1""",
    "squared-exponential": """
        6114 73537 152041 219045 .8738 2.8195 1.0114 2.7297 1.3684 1.1596 1.7519 .0019 906.9
        1384 22006 37465 54056 .6587 2.391 .4056 1.0671 1.0176 .9569 2.2747 .0026 864.2
        10550 113223 309632 501460 .5984 1.7562 1.364 1.713 .8839 1.5862 2.2896 .0006 4061.6""",
}


def main():
    warnings.simplefilter("ignore", cr.DataWarning)
    squares, triangles = schedule_p(PAPER), schedule_p(PAPER, valuation=1997)
    rows = []
    for kernel, text in PUBLISHED.items():
        for key, paper in zip(PAPER, np.array(text.split(), float).reshape(3, -1), strict=True):
            result = cr.reserve(
                triangles[key], method="warped-gp", kernel=kernel, draws=20_000, seed=1
            )
            total = result.summary().iloc[-1]
            misses = (result.completed().to_numpy() - squares[key].values)[
                np.isnan(triangles[key].values)
            ]
            gaps = np.abs(result.parameters()["mean"].to_numpy() / paper[4:] - 1)
            rows.append(
                {
                    "kernel": kernel,
                    "line": key[0],
                    "rmse": f"{np.sqrt((misses**2).mean()):,.0f} ({paper[0]:,.0f})",
                    "reserve": f"{total['mean']:,.0f} ({paper[2]:,.0f})",
                    "gap/sd": (total["mean"] - paper[2]) / total["sd"],
                    "HPD gap/sd": np.abs(total[["lower", "upper"]] - paper[[1, 3]]).max()
                    / total["sd"],
                    "warps, psi, signal": f"{gaps[:7].max():.1%}",
                    "noise, SNR": f"{gaps[7:].max():.1%}",
                }
            )
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
