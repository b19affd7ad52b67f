/* The groups that describe a device's identity, clock and archives. */
#include "support/check.h"

#include "heat2mqtt/meter/catalog.h"
#include "heat2mqtt/meter/driver.h"
#include "heat2mqtt/model/rules.h"

#include <string.h>

#define CLOCK(keys) "clock={table=\"holding\"; address=20; " keys "};"
#define ARCHIVE(keys) "archives=({name=\"a\"; cells=8; record_size=8; " keys "});"
#define AND "}, {name=\"b\"; cells=8; record_size=8; "
#define UNIX "time={format=\"unix\";}; "
#define BY_INDEX "fetch=\"function_65\"; code=0; "
#define RING BY_INDEX UNIX "newest=\"head\"; "
#define WINDOW "fetch=\"window\"; table=\"holding\"; address=100; " UNIX
#define HOURLY WINDOW "period=\"hour\"; last_date={table=\"input\"; address=0; format=\"unix\";}; "
#define SELECT(address) "select={table=\"holding\"; address=" #address "; format=\"unix\";}; "
#define FLAGS "fields=({address=4; type=\"u8\"; points=({name=\"e\"; bit=0;}, {name=\"c\"; bit=1;});}); "

/* `rules` stands on line 3. */
static struct model *load(const char *rules, struct error *error)
{
    struct buffer text = {0};
    buffer_format(&text,
                  "name=\"m\"; protocol=\"modbus\"; points=({table=\"holding\"; type=\"u16\"; points=(\n"
                  "{name=\"value\"; address=10;}, {name=\"head\"; address=11; role=\"pointer\";});});\n%s\n",
                  rules);
    struct model *model = catalog_load(cfgfile_parse("m.cfg", text.data, text.size, error), error);
    buffer_free(&text);
    return model;
}

static void test_faulty_descriptions_are_refused_with_line_and_cause(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"identity={};", "says nothing"},
        {"identity={names=\"A\";};", "list up to"},
        {"identity={serial=\"number\";};", "named \"number\""},
        {"identity={condition=\"kind == 1\";};", "named \"kind\""},
        {CLOCK(""), "format is missing"},
        {CLOCK("format=\"year month day hour\";"), "lacks the minute"},
        {CLOCK("format=\"year month day hour minute\";"), "spare byte"},
        {CLOCK("format=\"year month day hour minute minute\";"), "twice"},
        {CLOCK("format=\"yy mm dd\";"), "unknown part \"yy\""},
        {CLOCK("format=\"unix:2\";"), "unknown part"},
        {CLOCK("format=\"unix\"; bcd=true;"), "does not apply"},
        {CLOCK("format=\"unix\"; set={table=\"input\"; address=0;};"), "cannot be written"},
        {ARCHIVE(""), "fetch is missing"},
        {ARCHIVE(BY_INDEX), "time is missing"},
        {ARCHIVE(BY_INDEX UNIX), "blind_ring"},
        {ARCHIVE(BY_INDEX UNIX "newest=\"value\";"), "role = \"pointer\""},
        {ARCHIVE(BY_INDEX "time={address=6; format=\"unix\";};"), "past the record's 8 bytes"},
        {ARCHIVE(BY_INDEX "time={format=\"year month day hour\";}; stamp=\"last_second\";"), "no seconds"},
        {ARCHIVE(RING "per_request=32;"), "255 bytes"},
        {ARCHIVE(RING "access=\"stream\";"), "must be ring"},
        {ARCHIVE(RING "empty_if=\"value\";"), "named \"value\""},
        {ARCHIVE(RING SELECT(0)), "unknown key"},
        {ARCHIVE(RING "fields=({name=\"f\"; address=6; type=\"u32\";});"), "past the record's 8 bytes"},
        {ARCHIVE(RING "fields=({name=\"f\"; address=4; type=\"u32\"; only_if=\"mode\";});"),
         "named \"mode\""},
        {ARCHIVE("fetch=\"registers\"; table=\"input\"; address=65530; " UNIX), "pass address 65535"},
        {ARCHIVE("fetch=\"registers\"; table=\"coil\"; address=0; " UNIX), "input or holding"},
        {ARCHIVE("fetch=\"registers\"; table=\"input\"; address=0; step=3; " UNIX), "from 4"},
        {ARCHIVE(WINDOW SELECT(0)), "need a period"},
        {ARCHIVE(WINDOW "period=\"day\"; " SELECT(0)), "add last_date"},
        {ARCHIVE(HOURLY), "select is missing"},
        {ARCHIVE(HOURLY SELECT(9)), "overlaps the point \"value\""},
        {ARCHIVE(HOURLY SELECT(101)), "overlaps the record's own time"},
        {CLOCK("format=\"unix\";") ARCHIVE(HOURLY SELECT(21)), "overlaps the clock"},
        {ARCHIVE(HOURLY SELECT(0) "missing=[300];"), "exception codes"},
        {ARCHIVE(HOURLY SELECT(0) "code=1;"), "is not sent"},
        {ARCHIVE(HOURLY SELECT(0) "last_hour=\"value\";"), "needs stamp"},
        {ARCHIVE(HOURLY SELECT(0) "first_date={table=\"holding\"; address=1; format=\"unix\";};"),
         "overlaps the dates"},
        {ARCHIVE(HOURLY SELECT(230) AND
                 "fetch=\"registers\"; table=\"holding\"; address=200; newest=\"head\"; " UNIX),
         "overlaps the cells of \"b\""},
        {ARCHIVE(RING "period=\"hour\";" AND RING "period=\"day\";"), "just as \"a\""},
        {CLOCK("format=\"unix\";") ARCHIVE(HOURLY SELECT(0) AND WINDOW SELECT(0) "period=\"day\";"),
         "just as \"a\""},
        {ARCHIVE(RING "stamp=\"start\";"), "needs a period"},
        {ARCHIVE(RING "fields=({name=\"f\"; address=4; type=\"u8\"; present_if=\"f\";});"), "write valid_if"},
        {ARCHIVE(RING FLAGS) "heat={means={temperature=\"t{n}\";};};", "no archive has a field \"t{n}\""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct error error;
        assert_null(load(cases[i][0], &error));
        assert_contains(error.text, "m.cfg:3:");
        assert_contains(error.text, cases[i][1]);
    }
}

static void test_times_are_read_and_written_in_each_format(void **state)
{
    (void)state;
    const int64_t wall = 1797743229; /* Sunday, 2026-12-20 05:07:09 */
    static const char *const cases[][2] = {
        {CLOCK("format=\"unix\";"), "6B 27 62 7D"},
        {CLOCK("format=\"unix\"; order=\"CDAB\"; epoch=2000;"), "1E FD 32 BA"},
        {CLOCK("format=\"month day hour year second minute\";"), "0C 14 05 1A 09 07"},
        {CLOCK("format=\"second minute hour weekday day month year 0x80\"; bcd=true;"),
         "09 07 05 07 20 12 26 80"},
        {CLOCK("format=\"full_year month:2 day:2 hour:2 minute:2 second:2\";"),
         "07 EA 00 0C 00 14 00 05 00 07 00 09"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct error error;
        struct model *model = load(cases[i][0], &error);
        assert_non_null(model);
        uint8_t expected[TIME_MAX_SIZE], raw[TIME_MAX_SIZE];
        const size_t size = from_hex(cases[i][1], expected, sizeof expected);
        int64_t decoded = 0;
        assert_int_equal(time_decode(&model->clock->read, expected, &decoded, NULL), TIME_VALID);
        assert_int_equal(decoded, wall);
        time_encode(&model->clock->read, wall, 0, raw);
        assert_memory_equal(raw, expected, size);
        assert_null(driver_of(model)->write_clock);
        model_free(model);
    }
}

static void test_records_are_judged_as_described(void **state)
{
    (void)state;
#define MARKED ARCHIVE(RING FLAGS "empty_if=\"e\"; corrupt_if=\"c\";")
    static const struct {
        const char *rules, *hex;
        enum record_state state;
    } cases[] = {
        {MARKED, "00 00 00 00 00 00 00 00", RECORD_ERASED},
        {MARKED, "FF FF FF FF FF FF FF FF", RECORD_ERASED},
        {MARKED, "00 00 00 00 01 00 00 00", RECORD_ERASED},
        {MARKED, "00 00 00 00 00 00 00 01", RECORD_CORRUPT},
        {MARKED, "6B 27 62 7D 00 00 00 00", RECORD_VALID},
        {MARKED, "6B 27 62 7D 01 00 00 00", RECORD_NO_DATA},
        {MARKED, "6B 27 62 7D 03 00 00 00", RECORD_CORRUPT},
        {ARCHIVE(RING "checksum=\"crc16\";"), "01 03 00 00 00 01 84 0A", RECORD_VALID},
        {ARCHIVE(RING "checksum=\"crc16\";"), "01 03 00 00 00 01 0A 84", RECORD_CORRUPT},
        {ARCHIVE(RING "checksum=\"sum8\";"), "F0 20 01 00 00 00 01 12", RECORD_VALID},
        {ARCHIVE(RING "checksum=\"xor8\";"), "F0 20 01 00 00 00 01 D0", RECORD_VALID},
        {ARCHIVE(RING "checksum=\"xor8\";"), "F0 20 01 00 00 00 01 12", RECORD_CORRUPT},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct error error;
        struct model *model = load(cases[i].rules, &error);
        assert_non_null(model);
        uint8_t raw[8];
        int64_t wall = 0;
        from_hex(cases[i].hex, raw, sizeof raw);
        assert_int_equal(driver_of(model)->inspect(model->archives, raw, &wall), cases[i].state);
        model_free(model);
    }
}

static void test_a_sibling_that_borrows_the_tsrv043_driver_has_no_status_byte(void **state)
{
    (void)state;
    static const char text[] =
        "name=\"m\"; protocol=\"tsrv043\"; points=({name=\"p\"; table=\"coil\"; address=0;});"
        "archives=({name=\"hourly\"; cells=1080; record_size=53; period=\"hour\";});";
    struct error error;
    struct model *model = catalog_load(cfgfile_parse("m.cfg", text, strlen(text), &error), &error);
    assert_non_null(model);
    const uint8_t raw[53] = {0x6B, [45] = 0xC0};
    int64_t wall = 0;
    assert_int_equal(driver_of(model)->inspect(model->archives, raw, &wall), RECORD_VALID);
    model_free(model);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_faulty_descriptions_are_refused_with_line_and_cause),
        cmocka_unit_test(test_times_are_read_and_written_in_each_format),
        cmocka_unit_test(test_records_are_judged_as_described),
        cmocka_unit_test(test_a_sibling_that_borrows_the_tsrv043_driver_has_no_status_byte),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
