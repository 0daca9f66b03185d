import json
import subprocess
import sys

import pandas as pd
import pytest

import credibly as cr
from tests.pricing.helpers import price
from tests.snippets import run_command

FIT = 'fit policies.csv --frequency "claims ~ cover + experience(policy)" --exposure exposure'


@pytest.fixture(autouse=True)
def policies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = cr.example_portfolio(policies=2000, areas=10).policies
    rows["policy"] = [f"{number % 400:05}" for number in rows["policy"]]
    rows.to_csv("policies.csv", index=False)
    return rows


def test_fit_and_price_equal_the_library(policies):
    code, out, _ = run_command(f'{FIT} --prior "sigma=half_normal(0.2)" --seed 3 --out m --json')
    model = cr.PricingModel(
        "claims ~ cover + experience(policy)",
        exposure="exposure",
        priors={"sigma": "half_normal(0.2)"},
    )
    fit, printed = model.fit(policies, seed=3), json.loads(out)
    assert code == 0 and printed["converged"]
    pd.testing.assert_frame_equal(pd.DataFrame(printed["summary"]), fit.summary())
    code, out, err = run_command(
        "price m policies.csv --keep policy --quantile 0.9 --out p.csv --json"
    )
    expected = price(fit, policies, keep=["policy"], quantile=0.9)
    pd.testing.assert_frame_equal(pd.read_csv("p.csv", dtype={"policy": str}), expected)
    pd.testing.assert_frame_equal(pd.DataFrame(json.loads(out)), expected)
    assert "Priced 2,000 rows" in err
    table = pd.DataFrame(json.loads(run_command("experience m --years 2 --claims 1 --json")[1]))
    expected = fit.experience_table(years=[1, 2], claims=[0, 1]).to_numpy()
    assert table[["claims_0", "claims_1"]].to_numpy() == pytest.approx(expected)


def test_a_poor_fit_warns_on_standard_error():
    code, out, err = run_command(f"{FIT} --draws 10 --out m --json")
    assert code == 0 and not json.loads(out)["converged"]
    assert "Warning: The frequency fit has not converged" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{FIT} --out policies.csv", "would overwrite"),
        (f"{FIT} --out m --draws 0", "draws must be"),
        (f"{FIT} --out m --method ml", "cannot fit experience(policy)"),
        (f"{FIT} --out m --prior a=flat --prior a=flat", "twice"),
        ('fit absent.csv --frequency "n ~ 1" --out m', "absent.csv"),
        ("price policies.csv policies.csv --out p.csv", "model file"),
        ("price m policies.csv", "--out"),
        ("price m policies.csv --out p.doc", ".csv"),
    ],
)
def test_bad_input_exits_with_one_message(line, message):
    code, out, err = run_command(line)
    assert (code, out) == (2, "") and err.startswith("Error: ") and message in err


def test_a_failed_pricing_leaves_the_earlier_file(policies, tmp_path):
    run_command(f"{FIT} --draws 10 --out m")
    (tmp_path / "p.csv").write_text("earlier")
    policies.assign(cover="gold").to_csv("new.csv", index=False)
    assert run_command("price m new.csv --out p.csv")[0] == 2
    assert (tmp_path / "p.csv").read_text() == "earlier"


def test_help_loads_no_heavy_library():
    code = "import sys, credibly.cli.main; print({'numpy', 'pandas', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_ctrl_c_ends_a_fit_at_once_and_writes_nothing(tmp_path):
    import shlex
    import signal

    # The note on the idle map is printed just before sampling starts.
    (tmp_path / "pairs.csv").write_text("a,b\n1,2\n")
    line = f"{FIT} --regions pairs.csv --draws 250000 --out m"
    command = [sys.executable, "-m", "credibly", *shlex.split(line)]
    restore = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=restore
    ) as process:
        assert "map is not used" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        _, err = process.communicate(timeout=60)
    # Interrupted within an exec(), `python -m` ends by the signal, which a shell also shows as 130.
    assert process.returncode in (130, -signal.SIGINT) and not err
    assert not (tmp_path / "m").exists()


def test_a_model_does_not_replace_a_table(tmp_path):
    (tmp_path / "premiums.csv").write_text("premium\n100\n")
    code, _, err = run_command(f"{FIT} --out premiums.csv")
    assert code == 2 and "premiums.credibly" in err
    assert (tmp_path / "premiums.csv").read_text() == "premium\n100\n"
