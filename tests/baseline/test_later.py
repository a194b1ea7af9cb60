"""Fits beside the ticks."""

import threading

import pytest

from steinwatch_fusion.baseline.later import Later, wait_for_fit


def test_fits_that_are_due_together_wait_their_turn_unless_their_result_is_needed():
    wait_for_fit()
    go_on, here = threading.Event(), threading.get_ident()
    slow = Later(lambda: go_on.wait(60))
    patient, needed = Later(threading.get_ident), Later(threading.get_ident)
    assert needed.result() == here
    go_on.set()
    wait_for_fit()
    assert slow.result() and patient.result() != here


def test_the_error_of_a_fit_comes_with_its_result():
    failing = Later(lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        failing.result()
