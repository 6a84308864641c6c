import numpy as np
import pytest
from scipy.special import expit, softmax

from fairrmab.engine.estimation.features import terms_of
from fairrmab.engine.estimation.pooled_rewards import pool_rewards
from fairrmab.engine.estimation.pooled_transitions import pool_transitions

N = 1500
NO_CLASSES = np.zeros(N, np.int64)


def newcomers_error(truth, features, is_text=None, labels=NO_CLASSES):
    """Of the first hundred arms, of which nothing has been seen."""
    counts = np.random.default_rng(1).multinomial(4, truth).astype(float)
    counts[:100] = 0
    is_text = np.zeros(features.shape[1], bool) if is_text is None else np.array(is_text)
    estimate, _ = pool_transitions(counts, labels, terms_of(features, is_text, labels), horizon=0.0, fitted={})
    return np.abs(estimate.mean - truth)[:100].mean(), estimate.relevance


def chains_from(signal, rng, n_states=2):
    return softmax(signal[:, None, None, None] * rng.normal(size=(n_states, 2, n_states)), axis=3)


@pytest.mark.parametrize("n_states", [2, 5])
@pytest.mark.parametrize("shape", [lambda x: x, lambda x: x**2 - 1, np.sign], ids=["line", "bend", "step"])
def test_a_newcomer_is_known_by_its_features(rng, n_states, shape):
    features = rng.normal(size=(N, 6))
    truth = chains_from(shape(features[:, 2]), rng, n_states)
    error, relevance = newcomers_error(truth, features)
    assert error < 0.6 * newcomers_error(truth, features[:, :0])[0]
    assert list(relevance > 0.9) == [False, False, True, False, False, False]


def test_units_and_stray_values_do_not_matter(rng):
    features = rng.normal(size=(N, 1))
    truth = chains_from(features[:, 0], rng)
    wild = 1e200 * np.exp(3 * features)
    wild[-1] = -1e308
    assert newcomers_error(truth, wild)[0] == pytest.approx(newcomers_error(truth, features)[0], abs=0.005)


def test_text_gaps_and_classes_work_together(rng):
    language = rng.integers(12, size=N)
    age = rng.normal(size=N)
    labels = rng.integers(3, size=N)
    truth = chains_from(rng.normal(size=12)[language] + age + (labels - 1), rng)
    features = np.column_stack([language, np.where(rng.random(N) < 0.2, np.nan, age)])
    both, _ = newcomers_error(truth, features, [True, False], labels)
    features_alone, _ = newcomers_error(truth, features, [True, False])
    classes_alone, _ = newcomers_error(truth, features[:, :0], labels=labels)
    assert both < 0.7 * features_alone
    assert both < 0.7 * classes_alone


def test_useless_features_cost_next_to_nothing(rng):
    labels = rng.integers(4, size=N)
    truth = chains_from(labels - 1.5, rng)
    noise = rng.normal(size=(N, 100))
    with_noise, _ = newcomers_error(truth, noise, labels=labels)
    without, _ = newcomers_error(truth, noise[:, :0], labels=labels)
    assert with_noise < without + 0.003


def test_features_tell_rewards_too(rng):
    features = rng.normal(size=(N, 4))
    means = expit(2 * features[:, 0])
    draws = rng.random((N, 1, 1, 3)) < means[:, None, None, None]
    sums = np.stack([np.full((N, 1, 1), 3.0), draws.sum(axis=3), draws.sum(axis=3)], axis=3)
    sums[:100] = 0
    estimate = pool_rewards(sums, NO_CLASSES, terms_of(features, np.zeros(4, bool), NO_CLASSES), horizon=0.0, fitted={})
    assert np.corrcoef(estimate.mean[:100, 0, 0], means[:100])[0, 1] > 0.95
