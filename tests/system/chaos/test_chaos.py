"""One short chaos run. `tests/run chaos` has the long one, and many seeds."""
from chaos import run, short_plan


def test_no_record_is_lost_in_silence_and_no_closed_month_changes(lab):
    outcome = run(lab, short_plan(seed=5))
    assert not outcome.faults, "\n".join(outcome.faults)
    figures = outcome.figures
    assert figures["meters"] == 7
    assert figures["records received"] > 6 * 6 * 24
    assert figures["records in a named hole"] > 0
    assert {"broker restarts", "black holes", "noisy spells", "unpluggings", "slow spells", "wrong host clocks",
            "reloads", "meter clocks gone wild", "meter clocks stepped", "meters replaced", "stores damaged",
            "billing changes", "empty or refused cells", "meters replaced by another model",
            "backups restored"} <= figures.keys()
    assert figures["records dropped before the second destination took them"] > 0  # so the store was small
    assert figures["closed months compared"] >= 10
    assert figures["replies spoilt"] >= 8
    assert figures["modems"] == 1 and figures["calls"] > 20
    assert figures["planted alerts raised"] >= 12 and figures["planted alerts cleared"] >= 12
