import json
import re
from pathlib import Path

import pandas as pd
import pytest

import alportfolio as alp
from alportfolio.models.saving import limits

SAVED = Path(__file__).parent / "saved"


def test_models_load_back_exactly(model, tmp_path):
    for original in (model, model.with_cash(1e-4)):
        loaded = alp.load_model(original.save(tmp_path / "model.json"))
        assert loaded == original
        assert loaded.estimation == original.estimation


def test_labels_keep_their_type(tmp_path):
    model = alp.Gaussian(pd.Series(0.0, [5, "0005", "日経"]), [[1, 0, 0], [0, 1, 0], [0, 0, 1]])
    assert alp.load_model(model.save(tmp_path / "model.json")).assets.tolist() == [
        5,
        "0005",
        "日経",
    ]


def test_a_filtered_model_carries_on(returns, tmp_path):
    fitted, later = alp.FilteredLaplace.fit(returns.iloc[:300]), returns.iloc[300:310]
    loaded = alp.load_model(fitted.save(tmp_path / "model.json"))
    assert loaded.update(later).forecast() == fitted.update(later).forecast()


@pytest.mark.parametrize(
    ("name", "shortfall"),
    [("gaussian", 0.00641832848482), ("laplace", 0.0079304753541), ("filtered", 0.00840492682267)],
)
def test_version_1_files_open(name, shortfall):
    model = alp.load_model(SAVED / f"{name}-v1.json")
    assert model.estimation.observations == 250
    model = model.forecast() if name == "filtered" else model
    assert model.law({"USD": 0.5, "JPY": 0.5}).expected_shortfall(0.05) == pytest.approx(
        shortfall, rel=1e-9
    )


@pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
def test_a_version_1_file_updates_as_its_release_did():
    rows = [[0.01, -0.002], [-0.06, float("nan")], [0.003, 0.001]]
    law = alp.load_model(SAVED / "filtered-v1.json").update(rows).forecast().law([0.5, 0.5])
    assert law.expected_shortfall(0.05) == pytest.approx(0.01000227304011301, rel=1e-12)


def test_a_version_2_file_of_several_scales_carries_on():
    model = alp.load_model(SAVED / "multi-scale-v2.json").update([0.01, -0.002, 0.0103])
    law = model.forecast(21).law({"USD": 1, "PEG": -1, "JPY": 0.05})
    assert law.expected_shortfall(0.05) == pytest.approx(0.000734927337536, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "weights", "shortfall"),
    [
        ("laplace", {"USD": 0.5, "JPY": 0.5}, 0.00778770622712),
        ("filtered", {"USD": 0.01, "FUND": 0.99}, -9.1526395435e-05),
    ],
)
def test_version_2_files_open(name, weights, shortfall):
    model = alp.load_model(SAVED / f"{name}-v2.json")
    model = model.forecast() if name == "filtered" else model
    assert model.law(weights).expected_shortfall(0.05) == pytest.approx(shortfall, rel=1e-9)
    with pytest.warns(alp.DataWarning, match="ended for GBP"):
        assert alp.optimize(model).weights["GBP"] == 0


def test_version_3_files_open(models, tmp_path):
    mixture = alp.load_model(SAVED / "mixture-v3.json").update([0.01, -0.02]).forecast(5)
    student = alp.load_model(SAVED / "student-v3.json")
    risks = [model.law([0.5, 0.5]).expected_shortfall(0.05) for model in (mixture, student)]
    assert risks == pytest.approx([0.0141326517714, 0.0198532026473], rel=1e-9)
    filtered = alp.load_model(SAVED / "filtered-own-means-v3.json").update([0.01, -0.02])
    assert filtered.forecast(5).mean()["KO"] == pytest.approx(0.0003)
    assert json.loads(filtered.save(tmp_path / "model.json").read_text())["version"] == 3
    # A kind that version 2 had is still written so that a release of that version opens it.
    paths = (model.save(tmp_path / "model.json") for model in (mixture, student, models["free"]))
    assert [json.loads(path.read_text())["version"] for path in paths] == [3, 3, 2]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:200], "truncated"),
        (lambda text: "[]", "not a model"),
        (lambda text: json.dumps(json.loads(text) | {"version": 99}), "newer.*Upgrade"),
        (
            lambda text: json.dumps(json.loads(text) | {"scale": [[1, 2], [2, 1]]}),
            "positive definite",
        ),
        (lambda text: json.dumps(json.loads(text) | {"location": [1]}), "damaged"),
        (lambda text: text.replace('"assets"', '"names"'), "no 'assets'"),
    ],
)
def test_bad_files_are_refused(spoil, message, tmp_path):
    path = tmp_path / "model.json"
    path.write_text(spoil((SAVED / "laplace-v1.json").read_text()))
    with pytest.raises(alp.DataError, match=message):
        alp.load_model(path)


def test_a_failed_save_keeps_the_old_file(models, tmp_path, monkeypatch):
    path = models["gaussian"].save(tmp_path / "model.json")

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(alp.DataError, match="No space"):
        models["laplace"].save(path)
    assert alp.load_model(path) == models["gaussian"]
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("pattern", "new", "message"),
    [
        (r'"rows": \d+', f'"rows": {10**13}', "'rows' must be finite, and at most 2e"),
        (r'"observations": \d+', f'"observations": {10**400}', "'observations' must be finite"),
        (r'"location": \[[^,]+', '"location": [1e300', "'location' must be finite"),
        (r'"scale": \[\s*\[[^,]+', '"scale": [[1e999', "'scale' must be finite"),
        (r'"mean": \[[^,]+', '"mean": [NaN', "'mean' must be finite"),
        (r'"notes": \[[^]]*\]', '"notes": [5]', "note must be text"),
        ('"kind"', f'"more": {"[" * 16}{"]" * 16}, "kind"', "nests at most 16 levels"),
        ('"kind"', f'"more": {"[" * 10**5}{"]" * 10**5}, "kind"', "nests at most 16 levels"),
        ('"residual_model": {', '"residual_model": {"residual_model": {}, ', "of its own"),
    ],
    ids=lambda value: value[:20],
)
def test_absurd_contents_are_refused(pattern, new, message, tmp_path):
    path = tmp_path / "model.json"
    path.write_text(re.sub(pattern, new, (SAVED / "multi-scale-v2.json").read_text(), count=1))
    with pytest.raises(alp.DataError, match=message):
        alp.load_model(path)


def test_what_could_not_be_loaded_is_not_saved(models, tmp_path, monkeypatch):
    path = models["gaussian"].save(tmp_path / "model.json")
    monkeypatch.setattr(limits, "MOST_BYTES", path.stat().st_size)
    assert alp.load_model(models["gaussian"].save(path)) == models["gaussian"]
    monkeypatch.setattr(limits, "MOST_BYTES", path.stat().st_size - 1)
    with pytest.raises(alp.DataError, match="too large: a saved model has at most"):
        alp.load_model(path)
    with pytest.raises(alp.DataError, match=r"Cannot write.*a saved model has at most"):
        models["gaussian"].save(tmp_path / "other.json")
    with pytest.raises(alp.DataError, match=r"Cannot write.*'scale' must be finite"):
        alp.Gaussian([0.0], [[1e120]]).save(tmp_path / "other.json")
    assert list(tmp_path.iterdir()) == [path]
