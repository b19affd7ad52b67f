"""The short chaos run. `tests/run chaos` is the long one."""
from chaos import Plan, run


def test_nothing_is_lost_or_invented_across_the_repeated_hour_and_the_end_of_a_month(lab):
    outcome = run(lab, Plan(seed=1, start="2026-10-24T12:00:30", kills=14, days=8, steps=4, mishap_chance=1))
    assert not outcome.faults, "\n".join(outcome.faults)
    assert outcome.figures["records received"] == outcome.figures["records written"] > 4 * 8 * 24
    assert {"broker restarts", "black holes", "noisy spells", "unpluggings"} <= outcome.figures.keys()
    assert outcome.figures["replies spoilt"] >= 8
