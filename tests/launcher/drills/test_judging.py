"""How a drill judges outputs: entry by entry, at any scale, and by what undisturbed runs show."""

import numpy as np
import ohmesh
import planted_bugs
import pytest
import scaled_algorithms as scaled
from drill_trials import at_scale, try_bug, try_scaled
from ohmesh.launcher.drills.agreement import Agreement
from ohmesh.launcher.drills.entries import Key, Sample, as_value, contrast, gap, is_residue

INF = float("inf")
X = Key("0", "x")


@pytest.mark.parametrize(
    ("found", "expected", "apart"),
    [
        ([1e9, 2e-9], [1e9, 1e-9], [0, 1e-9]),
        (0.1 + 0.2, 0.3, 0),
        (1e-300, 0.0, 1e-300),
        (float(np.nextafter(np.float32(0.3), 1)), float(np.float32(0.3)), 0),
        (1_000_002.5, 1_000_002.0, 0.5),
        (2**60 + 1, 2**60, 1),
        (True, False, 1),
        ([INF, -INF, 1.0], [INF, INF, INF], [0, INF, INF]),
        ([None, 1.0], [None, None], [0, INF]),
        ([1.0], [1.0, 1.0], [INF, INF]),
        (["a", "b"], ["a", "b"], 0),
        ("1", 1, INF),
        (None, 0.0, INF),
        ([], [], 0),
    ],
)
def test_each_entry_has_its_own_gap(found, expected, apart):
    assert gap(as_value(found), as_value(expected)).tolist() == apart


def test_a_missing_output_equals_only_a_missing_one():
    missing = Sample()[X]
    assert (gap(missing, Sample()[X]), gap(missing, as_value(None))) == (0, INF)


def test_what_cancellation_leaves_is_told_from_a_tiny_value():
    values = as_value([0.1 + 0.2 - 0.3, 0.0, 3e-17, 0.25])
    assert is_residue(values, 1e18).tolist() == [True, True, False, False]
    assert is_residue(values, 1e-9).tolist() == [False, True, False, False]


def test_two_numbers_are_shown_with_the_digits_that_part_them():
    said, other = contrast(X, (1,), as_value([0, 102.5 + 2**-30]), as_value([0, 102.5]))
    assert (said, other) == ("at node '0', x[1] is 102.50000000093132", "102.5")


@pytest.mark.parametrize(
    ("second", "third", "allowed"),
    [(1.001, 1.001001, 0.01), (1.001, 1.002, 0), (1.001, 1.001, 0), (1 + 1e-9, 1 + 1e-9, 1e-8)],
)
def test_further_epochs_allow_something_only_if_they_converge(second, third, allowed):
    first, *later = (Sample({X: as_value(x)}) for x in (1.0, second, third))
    agreement = Agreement(first, within=None)
    agreement.add_epochs(*later)
    assert agreement.allowance(X) == pytest.approx(allowed, rel=1e-3)


def named(value):
    return getattr(value, "__name__", None)


@pytest.mark.system
@pytest.mark.parametrize(
    ("main", "scale"),
    [
        (planted_bugs.leaks_under_a_loss, 1.0),
        (planted_bugs.leaks_a_voltage, 1e9),
        (planted_bugs.leaks_a_small_rate, 1e-9),
        (planted_bugs.stale_in_a_small_entry, 1.0),
        (planted_bugs.wrong_infinity, 1.0),
        (scaled.large_offset, 1.0),
        (scaled.beside_a_random_entry, 1e-9),
        (scaled.counts_each_epoch, 1.0),
    ],
    ids=named,
)
def test_a_bug_is_found_at_its_scale(main, scale):
    drill = at_scale(main, scale, bug=True)
    assert drill.status == "failed" and drill.failure["faults"]
    assert "in an undisturbed run" in drill.failure["reason"]


@pytest.mark.system
@pytest.mark.parametrize(
    ("main", "scale"),
    [
        (scaled.error_of_zero_at_last, 1e9),
        (scaled.residuals, 1.0),
        (scaled.only_the_root_tells, 1.0),
    ],
    ids=named,
)
def test_a_right_algorithm_passes_at_its_scale(main, scale):
    at_scale(main, scale, runs=15).assert_passed()


@pytest.mark.system
def test_a_zero_may_be_off_by_the_rounding_of_its_neighbours():
    """In run 35 a node ends with 1e-25 in place of 0, beside others near 1e-9."""
    at_scale(planted_bugs.zero_by_symmetry, 1e-9, runs=35).assert_passed()


@pytest.mark.system
@pytest.mark.parametrize("main", planted_bugs.UNFINISHED, ids=named)
def test_an_output_that_each_epoch_moves_far_is_no_pass(main):
    drill = at_scale(main, 1.0, runs=1)
    assert drill.status == "inconclusive" and "after one more epoch" in drill.notices[0]


@pytest.mark.system
def test_a_lowered_tolerance_is_told_and_replayed():
    """At this scale the default tolerance is met before any work is done."""
    drill = at_scale(scaled.absolute_error, 1e-9, bug=True, actions="kill")
    assert "its runs have" in drill.notices[0]
    result = eval(drill.failure["replay"], {"ohmesh": ohmesh, **vars(scaled)})
    right = {v: 1e-9 * np.mean(list(map(int, c))) / 7 for c in result.components for v in c}
    assert result.tol < 1e-12
    assert max(abs(result.outputs[v]["x"] / x - 1) for v, x in right.items() if x) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("main", [*planted_bugs.BUGS, *scaled.SCALED], ids=named)
def test_a_bug_is_found_at_every_scale(main):
    assert [said for is_right, said in try_bug(main, seeds=1) if not is_right] == []


@pytest.mark.slow
@pytest.mark.parametrize("main", scaled.SCALED, ids=named)
def test_a_right_algorithm_does_not_fail_at_any_scale(main):
    assert [said for is_right, said in try_scaled(main, runs=140) if not is_right] == []
