/* When findings raise an alert, and when they clear it. */
#include "support/check.h"

#include "alerts/alert.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/text.h"

#include <string.h>

/* Takes a finding for each letter (bad, good, unknown, off), and gives the changes in the same way. */
static void expect_changes(int64_t interval_seconds, bool is_momentary, const char *findings,
                           const char *expected)
{
    static const char kinds[] = "uogb";
    static char active[] = "active";
    struct alert alert = {0};
    char changes[64] = "";
    const int64_t interval_us = interval_seconds * US_PER_SECOND;
    for (size_t i = 0; findings[i]; i++) {
        const struct alert_finding finding = {.kind = (enum finding_kind)(strchr(kinds, findings[i]) - kinds),
                                              .is_momentary = is_momentary};
        const enum alert_change change =
            alert_step(&alert, &finding, interval_us, (int64_t)(i + 1) * interval_us);
        if (change != ALERT_UNCHANGED)
            alert.message = change == ALERT_CLEARED ? NULL : active;
        changes[i] = ".R~C"[change];
    }
    assert_string_equal(changes, expected);
}

static void one_bad_reading_raises_nothing(void **state)
{
    (void)state;
    expect_changes(60, true, "gbgbgbubg", ".......R.");
}

static void a_fault_that_comes_and_goes_is_one_alert(void **state)
{
    (void)state;
    expect_changes(60, true, "bbggbgggbbgggg", ".R...........C");
    expect_changes(1, true, "bbggggggggbggggggggggg", ".R...................C");
}

static void each_relapse_doubles_the_wait(void **state)
{
    (void)state;
    expect_changes(60, true, "bbggggbbggggggg", ".R...C.R......C");
    expect_changes(60, false, "bgbggggggg", "RCR......C");
}

/* As when the clock is measured once a day, and only readings come in between. */
static void a_good_finding_that_holds_need_not_be_repeated(void **state)
{
    (void)state;
    expect_changes(60, false, "bgbguuuuuuu", "RCR......C.");
    expect_changes(60, false, "bgbgubuuuuuuu", "RCR..........");
    expect_changes(60, true, "bbguuuuug", ".R......C");
}

static void not_knowing_clears_nothing_and_a_check_that_is_off_clears_at_once(void **state)
{
    (void)state;
    expect_changes(60, true, "bbuuuuuuuo", ".R.......C");
}

static void a_meter_that_is_read_rarely_is_believed_at_once(void **state)
{
    (void)state;
    expect_changes(3600, true, "bgg", "R.C");
}

static void a_long_message_ends_between_its_parts(void **state)
{
    (void)state;
    struct alert_finding finding = {0};
    for (int i = 0; i < 100; i++)
        finding_add(&finding, "Отказ %d; ", i);
    const size_t length = strlen(finding.message.data);
    assert_true(length > ALERT_MAX_MESSAGE - 20 && text_is_utf8(finding.message.data, length));
    assert_string_equal(finding.message.data + length - 5, "; ...");
    finding_free(&finding);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_bad_reading_raises_nothing),
        cmocka_unit_test(a_fault_that_comes_and_goes_is_one_alert),
        cmocka_unit_test(each_relapse_doubles_the_wait),
        cmocka_unit_test(a_good_finding_that_holds_need_not_be_repeated),
        cmocka_unit_test(not_knowing_clears_nothing_and_a_check_that_is_off_clears_at_once),
        cmocka_unit_test(a_meter_that_is_read_rarely_is_believed_at_once),
        cmocka_unit_test(a_long_message_ends_between_its_parts),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
