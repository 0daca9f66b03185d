import json

import pytest
from typer.testing import CliRunner

import credibly as cr
from credibly.cli.main import app
from tests.triangles import closing, quiet, total

pytestmark = quiet
SPEC = """
seed = 1
draws = 400
correlation = {value = 0.25, reason = "The group's"}
value = "paid"
cumulative = true
method = "mack"
cost_of_capital = 0.06

[lines.motor]
data = "motor.csv"
premium = "premium"
periods = {value = 3, reason = "New claims system"}
factors.24 = {value = 1.3, reason = "One large claim"}
exclude = [{value = [2020, 24], reason = "Lockdown"}]
blend.2023 = {value = {bf = 0.5, mack = 0.5}, reason = "Immature"}
save = "motor.credibly"

[lines.liability]
data = "liability.csv"
reported = "reported"
method = "gp"
tail = "fitted"
"""


@pytest.fixture
def spec(tmp_path):
    for seed, name in enumerate(["motor", "liability"]):
        closing(9, seed)[0].to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "close.toml").write_text(SPEC)
    return tmp_path / "close.toml"


def run(*arguments):
    done = CliRunner().invoke(app, ["reserve", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0
    return done.stdout


def test_the_file_python_and_the_flags_agree(spec):
    reviewed, motor = cr.review(spec), spec.with_name("motor.csv")
    direct = cr.reserve(
        cr.read_triangle(motor, value="paid", premium="premium", cumulative=True),
        method="mack",
        periods=3,
        factors={24: 1.3},
        exclude=[(2020, 24)],
        blend={2023: {"bf": 0.5, "mack": 0.5}},
    )
    flags = "--value paid --premium premium --cumulative --method mack --periods 3 --factor 24=1.3 "
    flags += "--exclude 2020:24 --blend 2023=bf:0.5,mack:0.5 --one-year --json"
    printed = json.loads(run(motor, *flags.split()))
    for found in (
        total(reviewed["motor"]),
        total(cr.load(spec.with_name("motor.credibly"))),
        printed["total"],
    ):
        assert found["mean"] == pytest.approx(total(direct)["mean"])
    assert printed["one_year"]["total"]["sd"] > 0 < len(printed["one_year"]["origins"])
    company = json.loads(run("--spec", spec, "--json"))["company"]["total"]
    assert company["mean"] == pytest.approx(reviewed.total_draws.mean())


def test_reasons_stand_beside_their_judgements_until_those_are_overridden(spec):
    audit = cr.review(spec, line="motor").audit()
    assert audit["Reason for factors 24"] == "One large claim"
    assert audit["Reason for exclude 2020:24"] == "Lockdown"
    assert audit["Reason for blend 2023"] == "Immature"
    assert "Reason for periods" in audit
    assert "Reason for periods" not in cr.review(spec, line="motor", periods=5).audit()


def test_the_whole_review_is_printed_and_reported(spec):
    page, book = spec.with_name("close.html"), spec.with_name("close.xlsx")
    text = run(spec, "--explain", "--one-year", "--report", page, "--out", book)
    for words in ("Diversification", "Mack's tests", "One-year risk", "risk margin is"):
        assert words in text
    for words in ("New claims system", "motor: Link ratios", "Diversification", "The group"):
        assert words in page.read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("periods =", "period =", "line motor: there is no setting 'period'. Did you mean periods"),
        ("factors.24", "factors.25", "Line motor: motor.csv: There is no step from 25 months"),
        ('tail = "fitted"', "correlation = 1", "belongs at the top"),
        ('data = "liability.csv"', "", "file for liability"),
        ('"motor.credibly"', '"motor.csv"', "would overwrite"),
        ("seed = 1", "selected = 1", "selected is one line's"),
        ("value = 3,", "valu = 3,", "write periods as"),
    ],
)
def test_faults_are_named_and_nothing_is_saved(spec, old, new, message):
    spec.write_text(SPEC.replace(old, new))
    with pytest.raises(cr.InputError, match=message):
        cr.review(spec)
    assert not spec.with_name("motor.credibly").exists()
