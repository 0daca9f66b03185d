from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import credibly as cr
from credibly.io.output.archive import read_archive, write_archive
from credibly.pricing.model.storage import _KINDS, FORMAT_VERSION
from tests.pricing.helpers import fit, price, quiet

SAVED = Path(__file__).parents[1] / "saved"


def every_kind():
    """Small fits that between them store every kind of object, and some rows to price."""
    example = cr.example_portfolio(policies=900, areas=6)
    rows = example.policies.assign(
        customer=lambda d: d["policy"] % 25,
        load=0.1,
        km=lambda d: d["age"] % 7,
        year=lambda d: 2009 + d["policy"] % 2,
    )
    common = {"exposure": "exposure", "draws": 10}
    earlier = fit(rows, frequency="claims ~ cover", method="ml", **common)
    rated = {"frequency": "claims ~ cover + bands(age, [40]) + km", "severity": "cost ~ 1"}
    with quiet():
        current = fit(rows, **rated, **common).tariff(fixed_loading=10)
    fits = {
        "bayes": fit(
            rows,
            frequency="claims ~ cover + fuel:poly(km, 2) + s(age, k=5) + icar(area)"
            " + experience(customer)",
            severity="cost ~ bands(age, [40]) + log(age) + claim_count() + offset(load)"
            " + car(area) + iid(fuel)",
            regions=example.regions,
            cap=4000,
            prior_fit=earlier,
            **common,
        ),
        "curves": fit(
            rows,
            frequency="claims ~ curve(age, monotone='decreasing') + iid(cover/fuel) "
            "+ pair(age, cover)",
            **common,
        ),
        "review": fit(
            rows,
            frequency="claims ~ fuel + trend(year)",
            severity="cost ~ 1",
            current=current,
            development={2009: 1.0, 2010: 1.1},
            **common,
        ),
        "tweedie": fit(rows, pure_premium="cost ~ bym2(area)", regions=example.regions, **common),
        "credibility": fit(rows, frequency="claims ~ iid(area)", method="credibility", **common),
    }
    return fits, rows[:8]


@pytest.fixture(scope="module")
def made():
    return every_kind()


def test_save_then_load_changes_nothing(made, tmp_path):
    fits, rows = made
    for result in fits.values():
        result.save(tmp_path / "a")
        loaded = cr.load(tmp_path / "a")
        pd.testing.assert_frame_equal(price(loaded, rows), price(result, rows), check_exact=True)
        assert repr(loaded) == repr(result) and loaded.audit == result.audit
        loaded.save(tmp_path / "b")
        assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


@pytest.mark.parametrize(
    ("version", "name"),
    [
        *product([1, 2], ["bayes", "tweedie", "credibility"]),
        (2, "curves"),
        (FORMAT_VERSION, "review"),
    ],
)
def test_files_of_every_format_give_the_premiums_that_they_gave_when_saved(version, name):
    """The files are `every_kind()`, saved once by the release that made each format."""
    loaded = cr.load(SAVED / f"v{version}-{name}.credibly")
    expected = pd.read_csv(SAVED / f"v{version}-{name}.csv")
    priced = price(loaded, SAVED / "policies.csv", date=2011 if name == "review" else None)
    pd.testing.assert_frame_equal(priced[list(expected)], expected, rtol=1e-6)
    assert loaded.summary()["mean"].notna().all() and loaded.audit.rows == 900


def test_the_saved_files_hold_every_kind():
    documents = "".join(
        str(read_archive(p, newest=FORMAT_VERSION)[1]) for p in SAVED.glob("*.credibly")
    )
    assert [kind for kind in _KINDS if f"'kind': '{kind}'" not in documents] == []


def shorten_draws(document, arrays):
    name = next(name for name, array in arrays.items() if array.dtype == np.float32)
    arrays[name] = arrays[name][:-1]


@pytest.mark.parametrize(
    "change",
    [
        shorten_draws,
        lambda document, _: document.update(kind="os.system"),
        lambda document, _: document["fields"].pop("audit"),
        lambda document, _: document["fields"].update(parts=3),
        lambda _, arrays: arrays.clear(),
    ],
)
def test_a_file_with_sound_checksums_and_unsound_content_is_refused(change, tmp_path):
    version, document, arrays = read_archive(SAVED / "v1-bayes.credibly", newest=1)
    change(document, arrays)
    write_archive(tmp_path / "m", document, arrays, version=version)
    with pytest.raises(cr.InputError, match="sound pricing model"):
        cr.load(tmp_path / "m")


def test_a_newer_format_is_refused(tmp_path):
    write_archive(tmp_path / "m", {}, {}, version=FORMAT_VERSION + 1)
    with pytest.raises(cr.InputError, match="newer"):
        cr.load(tmp_path / "m")


def test_an_earlier_fit_keeps_its_stored_text_and_has_a_report(tmp_path):
    rows = {"policy": list(range(200)) * 2, "n": [0, 0, 1, 0, 2] * 80}
    formula = {"frequency": "n ~ experience(policy)"}
    later = fit(rows, prior_fit=fit(rows, draws=1000, **formula), **formula)
    # As the first release wrote it. Another text would not match the intercept of a saved prior.
    meaning = "Experience(column='policy', distribution='normal'); Intercept; Intercept; []"
    assert later.model.prior_fit.parts["frequency"].meanings == {"Intercept": meaning}
    with quiet():
        assert "a fit to 400 rows" in cr.report(later, tmp_path / "r.html").read_text()
