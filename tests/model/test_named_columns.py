"""Columns that have names are matched by them."""

import numpy as np
import pandas as pd
import pytest
from kit import HEAT, model_of
from scipy import stats

import heatrb

LAWS = {"a": stats.uniform(1, 1), "b": stats.uniform(5, 1)}
SWAPPED = {"z2": [-1.0, 0.5], "note": [7.0, 8.0], "z1": [0.6, 1.9]}


@pytest.mark.parametrize(
    "table", [pd.DataFrame(SWAPPED), SWAPPED, pd.DataFrame(SWAPPED).to_records(index=False)]
)
def test_samples_are_matched_by_name(table):
    model = model_of(HEAT)
    expected = model.evaluate({"mu": 3}, np.array([[0.6, -1], [1.9, 0.5]]))
    for each in (model, heatrb.continue_on_failure(model)):
        assert np.array_equal(each.evaluate(pd.Series({"mu": 3}), table), expected)
    assert model.random.by_name(table)["z1"].tolist() == SWAPPED["z1"]


def test_a_missing_column_is_named_and_foreign_names_get_a_warning():
    model = heatrb.FunctionModel(lambda a, b: a - b, random=LAWS)
    with pytest.raises(heatrb.InputError, match="no column is named 'b'"):
        model.evaluate({}, pd.DataFrame({"B": [5], "a": [1]}))
    with pytest.warns(heatrb.HeatrbWarning, match="taken in that order"):
        assert model.evaluate({}, pd.DataFrame({"x": [1], "y": [5]})) == -4
    assert model.evaluate({}, pd.DataFrame([[1, 5]])) == -4


def test_results_and_points_are_matched_by_name():
    class Own(heatrb.Model):
        parameters = heatrb.ParameterSpace({"p": (0, 1), "q": (0, 1)})
        random, outputs = heatrb.RandomInputs(LAWS), ("low", "high")

        def evaluate(self, mu, z):
            return pd.DataFrame({"high": z[:, 1] + mu["q"], "low": z[:, 0] + mu["p"]})

    function = heatrb.FunctionModel(
        lambda p, q, a, b: pd.DataFrame({"high": b + q, "low": a + p}),
        Own.parameters,
        LAWS,
        outputs=["low", "high"],
    )
    for model in (Own(), function):
        found = heatrb.build(model, rtol=1e-2).sweep(pd.DataFrame({"q": [1], "p": [0]}))
        assert [each.mean for each in found] == pytest.approx([1.5, 6.5], rel=1e-2)
