"""The code book, the tail probabilities, and the paper's figures that follow from them."""

import math
import sys
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from timemark._mark._codebook import CODE_BITS, CODE_WORDS, CORRECTABLE_ERRORS, PAYLOADS, nearest
from timemark._mark._paper.scheme import theory
from timemark._mark._statistics import log_binomial_tail, log_gamma_tail


def test_the_papers_four_probabilities():
    figures = theory()
    assert f"{figures.bit_correct:.7f}" == "0.9995427"
    assert f"{figures.payload_failure:.2e}" == "6.40e-34"
    assert f"{figures.false_rejection:.2e}" == "1.61e-44"
    assert f"{figures.false_acceptance:.2e}" == "4.76e-08"


def test_weights():
    weights = Counter(CODE_WORDS.sum(axis=1).tolist())
    assert weights == {0: 1, 27: 196, 28: 252, 31: 63, 32: 63, 35: 252, 36: 196, 63: 1}


def test_the_code_is_linear_so_its_least_weight_is_its_distance():
    for basis in 1 << np.arange(10):
        assert (CODE_WORDS[np.arange(PAYLOADS) ^ basis] == CODE_WORDS ^ CODE_WORDS[basis]).all()


@pytest.mark.parametrize("errors", range(CORRECTABLE_ERRORS + 1))
def test_up_to_13_errors_are_corrected(errors):
    payloads = np.tile(np.arange(PAYLOADS), 8)
    flips = np.random.default_rng(errors).random((len(payloads), CODE_BITS)).argsort() < errors
    decoded, distance = nearest(CODE_WORDS[payloads] ^ flips)
    assert (decoded == payloads).all()
    assert (distance == errors).all()


def test_13_errors_all_towards_a_nearest_word_are_corrected_and_14_are_not():
    neighbours = CODE_WORDS[CODE_WORDS.sum(axis=1) == 27]
    towards = neighbours.cumsum(axis=1)
    assert (nearest(neighbours & (towards <= 13))[0] == 0).all()
    assert (nearest(neighbours & (towards <= 14))[0] != 0).all()


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="bchlib has no wheel past Python 3.12")
def test_bchlib_reproduces_every_word_from_its_top_18_bits():
    import bchlib

    # bchlib stops at t = 10 here. That (63, 18) code contains the (63, 10) code.
    parent = bchlib.BCH(10, m=6)
    assert parent.ecc_bits == 45
    for word in CODE_WORDS:
        message = np.packbits(np.concatenate([np.zeros(6, bool), word[:18]])).tobytes()
        parity = np.unpackbits(np.frombuffer(parent.encode(message), np.uint8))[:45]
        assert (parity == word[18:]).all()


@pytest.mark.parametrize("count", [1, 2, 40, 1000, 100_000])
def test_gamma_tail_agrees_with_scipy(count):
    totals = count + np.array([-0.5, 0, 3, 20]) * math.sqrt(count)
    expected = stats.gamma.logsf(totals, count)
    assert log_gamma_tail(count, totals) == pytest.approx(expected, abs=1e-5)


def test_tails_reach_far_below_the_smallest_float():
    assert log_gamma_tail(1, 5000.0) == pytest.approx(-5000)
    assert log_binomial_tail(5000, 5000) == pytest.approx(-5000 * math.log(2))
