"""One short chaos run. `tests/run chaos` has the long one, and many seeds."""
from chaos import run, short_plan


def test_every_record_is_published_or_lies_in_a_named_hole(lab):
    outcome = run(lab, short_plan(seed=12))
    assert not outcome.faults, "\n".join(outcome.faults)
    figures = outcome.figures
    assert figures["meters"] == 7
    assert figures["records received"] > 6 * 6 * 24
    assert figures["records in a named hole"] > 0
    assert {"broker restarts", "black holes", "noisy spells", "unpluggings", "slow spells", "wrong host clocks",
            "reloads", "meter clocks gone wild", "meter clocks stepped", "meters replaced", "stores damaged",
            "billing changes", "empty or refused cells"} <= figures.keys()
    assert figures["replies spoilt"] >= 8
