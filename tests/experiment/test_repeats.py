"""What many runs warn of is said once."""

from manypath.experiment.results.repeats import each_once


def test_warnings_that_differ_only_in_their_figures_take_one_line():
    said = [(f"ecmp-{seed}", f"{seed},100 of the flows waited for 200 ms") for seed in range(1, 9)]
    assert each_once(said, 8) == [
        "ecmp-1: 1,100 of the flows waited for 200 ms. "
        "Likewise ecmp-2, ecmp-3, ecmp-4 and 4 more, with the figures in run.json"
    ]


def test_a_few_are_all_given():
    said = [("a", "1 dropped"), ("b", "2 dropped"), ("c", "2 dropped"), ("d", "3 dropped")]
    assert each_once(said, 4) == ["a: 1 dropped", "b and c: 2 dropped", "d: 3 dropped"]


def test_a_number_in_a_name_is_no_figure():
    said = [(f"run-{n}", f"the link c{n}-e1 is full") for n in range(5)]
    assert each_once(said, 5) == [f"{run}: {warning}" for run, warning in said]


def test_one_run_s_own_warnings_are_all_given():
    said = [("a", f"job {n} did not end") for n in range(5)]
    assert each_once(said, 1) == [warning for _, warning in said]
