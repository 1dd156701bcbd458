import numpy as np
import pytest
from sklearn.neural_network import MLPClassifier

from srcld_dask.segmentation.adam import fit_layers


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("count", [2, 4])
def test_the_weights_are_those_of_scikit_learn(count):
    random = np.random.default_rng(count)
    features = random.normal(size=(1700, 9)).astype(np.float32)
    classes = 3 + 2 * (features @ random.normal(size=(9, count))).argmax(axis=1)
    schedule = ((0.01, 5), (0.001, 2))
    theirs = MLPClassifier((6,), alpha=0.3, batch_size=500, random_state=0, warm_start=True)
    for rate, passes in schedule:
        theirs.set_params(learning_rate_init=rate, max_iter=passes).fit(features, classes)
    ours = fit_layers(features, classes, 6, 0.3, schedule)
    for layer, weights, biases in zip(ours, theirs.coefs_, theirs.intercepts_, strict=True):
        np.testing.assert_allclose(layer, np.vstack([weights, biases]), atol=1e-4)
