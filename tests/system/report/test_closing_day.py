"""A meter whose settings name the last day and the last hour of its month."""
from aids.history import statement
from aids.statements import start


def test_a_tv7_without_monthly_records_is_billed_by_its_settings(lab, mqtt):
    _, gateway = start(lab, mqtt, ["tv7,fill=0,daily=52,billing_day=25"])
    december = statement(lab, gateway, "tv7", "--month", "last", "--json").json
    assert (december["start"], december["end"]) == ("2025-11-26T00:00:00+03:00", "2025-12-26T00:00:00+03:00")
    assert december["complete"]
