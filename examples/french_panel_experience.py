"""Eliasson's study on 218,247 French policies: does a policy's own history improve on the GLM?"""

import pandas as pd
from public_data import DATA

import credibly as cr

GLM = "NbClaim ~ Usage + VehType + VehPower"

if __name__ == "__main__":
    train, test = cr.split(pd.read_parquet(DATA / "fre_motor_panel_9907.parquet"), period="Year")
    fits = {
        name: cr.PricingModel(formula, exposure="Expo").fit(train, draws=400, chains=2, seed=1)
        for name, formula in {"glm": GLM, "experience": f"{GLM} + experience(IDpol)"}.items()
    }
    print(fits["experience"].summary().query("name.str.endswith('sigma')").to_string())
    comparison = cr.compare(fits, test, draws=400, seed=1)
    print(comparison.verdict)
    print(comparison.summary().drop(columns="target").to_string(index=False))
    print(comparison.quotient_test().to_string(index=False))
