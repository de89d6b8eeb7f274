import pytest
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from tefs import TEFSSelector
from tests.support import basin, split

pytestmark = pytest.mark.slow


# The checks' rows are not time series, so often nothing is selected, which scikit-learn warns of.
@pytest.mark.filterwarnings("ignore:No features were selected")
@parametrize_with_checks([TEFSSelector(), TEFSSelector(lags=[0])])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_in_a_pipeline_under_time_series_split():
    X, y = split(basin(600, heat=0))
    previous_step = FunctionTransformer(lambda frame: frame.shift(1).fillna(0))
    pipeline = make_pipeline(
        TEFSSelector().set_output(transform="pandas"), previous_step, LinearRegression()
    )
    search = GridSearchCV(
        pipeline, {"tefsselector__alpha": [0.01, 0.001]}, cv=TimeSeriesSplit(3)
    ).fit(X, y)
    assert search.best_estimator_[0].get_feature_names_out().tolist() == ["rain"]
    assert search.best_score_ > 0.5


def test_known_series_and_single_lags_map_back_to_columns():
    X, y = split(basin())
    selector = TEFSSelector(lags=2, options={"always": [3], "single_lags": True})
    assert selector.fit(X.to_numpy(), y.to_numpy()).get_support().tolist() == [
        True,
        True,
        False,
        True,
    ]
