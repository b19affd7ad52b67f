/* A made-up driver that is not Modbus, has long addresses and keys of its own, and names its values itself.
 * All that it takes is below: the driver, its model file, and its line in a registry. */
#include "support/check.h"
#include "support/scripted_line.h"

#include "cli/command.h"
#include "mqtt/formats/home_assistant/discovery.h"

#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/meter/totals.h"
#include "heat2mqtt/scan/scan.h"
#include "heat2mqtt/util/bytes.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MODEL_FILE "name = \"lark\"; protocol = \"lark\"; baud = 2400;\n"
#define ASK "> 00 01 E2 40 FF" /* factory number 123456, and no page */
#define ACK "< E5"

enum { KEY_OPTICAL, KEY_PAGE };

/* What the meter says next. It ends with a value that has no name. */
static const struct named_value *telegram;
#define TELEGRAM(...) ((const struct named_value[]){__VA_ARGS__, {0}})

static bool parse_label(const char *text, uint64_t *number)
{
    *number = strtoull(text, NULL, 16);
    return strlen(text) == 12 && strspn(text, "0123456789ABCDEF") == 12;
}

static void print_label(uint64_t number, char text[ADDRESS_TEXT_SIZE])
{
    snprintf(text, ADDRESS_TEXT_SIZE, "%012" PRIX64, number);
}

/* A label that ends in FFFF stands for any ending. */
static bool labels_overlap(uint64_t first, uint64_t second)
{
    return first >> 16 == second >> 16 &&
           (first == second || (uint16_t)first == 0xFFFF || (uint16_t)second == 0xFFFF);
}

static enum frame_verdict match_ack(const void *context, const uint8_t *bytes, size_t available, size_t *size)
{
    (void)context;
    (void)available;
    *size = 1;
    return bytes[0] == 0xE5 ? FRAME_REPLY : FRAME_NO;
}

static enum status ask(struct meter *meter, struct error *error)
{
    uint8_t request[5] = {[4] = (uint8_t)meter->options->own[KEY_PAGE]}, reply[1];
    bytes_put_be16(request, (uint16_t)(meter->peer.address.number >> 16));
    bytes_put_be16(request + 2, (uint16_t)meter->peer.address.number);
    struct exchange exchange = {.request = request,
                                .request_size = sizeof request,
                                .match = match_ack,
                                .reply = reply,
                                .reply_capacity = sizeof reply};
    return peer_exchange(&meter->peer, &exchange, error);
}

static enum status identify(struct meter *meter, struct identity *identity, struct error *error)
{
    snprintf(identity->serial, sizeof identity->serial, "%s", peer_address(&meter->peer).text);
    return ask(meter, error);
}

static enum status read_values(struct meter *meter, struct named_values *values, struct error *error)
{
    const enum status status = meter->peer.line ? ask(meter, error) : STATUS_OK;
    for (const struct named_value *value = telegram; value->name; value++)
        named_values_add(values, value);
    named_values_set_energy_unit(values, "kWh");
    return status;
}

static const struct driver lark_driver = {
    .protocol = {.name = "lark"},
    .wire = &(const struct wire_protocol){.name = "Lark"},
    .addresses =
        (const struct address_form[]){{.key = "address", .min = 1, .max = 99999999},
                                      {"label_address", 0, UINT64_MAX, "twelve hex digits, in quotes",
                                       parse_label, print_label, labels_overlap},
                                      {0}},
    .keys =
        (const struct device_key[]){
            [KEY_OPTICAL] = {.name = "optical", .help = "wake it first", .is_flag = true},
            [KEY_PAGE] = {.name = "page", .help = "which page", .max = 200, .preset = -1}},
    .key_count = 2,
    .scan = &(const struct scan_traits){.rates = {2400}, .common_rates = 1, .wait_ms = 50},
    .identify = identify,
    .read_values = read_values,
};

/* It takes the place of src/drivers/registry.c. */
extern const struct driver modbus_driver;
const struct driver *const all_drivers[] = {&lark_driver, &modbus_driver, NULL};

static struct {
    char folder[32], model_file[64], config_file[64];
    struct site *site;
    struct scripted_line script;
    struct meter *meter;
    struct totals totals;
    struct buffer text;
    struct error error;
} rig;

static void write_file(const char *path, const char *text)
{
    FILE *file = fopen(path, "we");
    assert_non_null(file);
    fputs(text, file);
    fclose(file);
}

static int set_up(void **state)
{
    (void)state;
    memset(&rig, 0, sizeof rig);
    snprintf(rig.folder, sizeof rig.folder, "/tmp/heat2mqtt-lark-XXXXXX");
    assert_non_null(mkdtemp(rig.folder));
    snprintf(rig.model_file, sizeof rig.model_file, "%s/lark.cfg", rig.folder);
    snprintf(rig.config_file, sizeof rig.config_file, "%s/site.conf", rig.folder);
    write_file(rig.model_file, MODEL_FILE);
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    meter_free(rig.meter);
    totals_free(&rig.totals);
    site_release(rig.site);
    buffer_free(&rig.text);
    unlink(rig.model_file);
    unlink(rig.config_file);
    return rmdir(rig.folder);
}

/* The error, or "". */
static const char *load(const char *port, const char *devices)
{
    buffer_clear(&rig.text);
    buffer_format(&rig.text,
                  "gateway = { id = \"gw\"; timezone = \"UTC\"; }; models_dir = \"%s\";\n"
                  "mqtt = { url = \"tcp://127.0.0.1\"; }; home_assistant = { enabled = true; };\n"
                  "buses = ( { port = \"%s\"; devices = ( %s ); } );\n",
                  rig.folder, port, devices);
    write_file(rig.config_file, rig.text.data);
    site_release(rig.site);
    rig.site = site_load(rig.config_file, &rig.error);
    return rig.site ? "" : rig.error.text;
}

#define LARK(id, keys) "{ id = \"" id "\"; model = \"lark\"; " keys " }"
#define PORT "/dev/none"

static const struct meter_options *options_of(const char *id)
{
    return &site_device(rig.site, id, NULL)->meter;
}

static void the_configuration_takes_and_prints_each_form_and_key(void **state)
{
    (void)state;
    assert_string_equal(
        load(PORT, LARK("a", "address = 99999999;") "," LARK(
                       "b", "label_address = \"0A0B0C0D0E0F\"; optical = true; page = 0x30;")),
        "");
    assert_int_equal(options_of("a")->address.number, 99999999);
    assert_int_equal(options_of("a")->own[KEY_PAGE], -1);
    assert_true(options_of("b")->address.number == UINT64_C(0x0A0B0C0D0E0F));

    char *printed = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&printed, &size);
    site_print(rig.site, out);
    fclose(out);
    const char *const lines[] = {" address = 99999999;", "label_address = \"0A0B0C0D0E0F\";",
                                 "optical = true;", "page = 48;"};
    for (size_t i = 0; i < COUNT_OF(lines); i++)
        assert_contains(printed, lines[i]);
    assert_null(strstr(printed, "page = -1"));
    free(printed);
}

static void the_configuration_names_what_is_wrong(void **state)
{
    (void)state;
    static const struct {
        const char *devices, *error;
    } cases[] = {
        {LARK("a", "address = 100000000;"), "must be from 1 to 99999999 for model lark"},
        {LARK("a", "label_address = \"0A0B\";"),
         "must be twelve hex digits, in quotes for model lark, not \"0A0B\""},
        {LARK("a", ""), "address is missing"},
        {LARK("a", "address = 1; label_address = \"0A0B0C0D0E0F\";"), "keep one of the two"},
        {LARK("a", "address = 1; page = 201;"), "from 0 to 200"},
        {LARK("a", "address = 1; optcal = true;"), "did you mean \"optical\""},
        {LARK("a", "address = 1; framing = \"ascii\";"), "no ASCII framing"},
        {"{ id = \"a\"; model = \"tv7\"; address = 1; optical = true; }", "unknown key"},
        {"{ id = \"a\"; model = \"larc\"; label_address = \"0A0B0C0D0E0F\"; }", "larc"},
        {LARK("a", "address = 123456;") "," LARK("b", "address = 123456;"), "duplicate address 123456"},
        {LARK("a", "label_address = \"0A0B0C0D0E0F\";") "," LARK("b", "label_address = \"0A0B0C0DFFFF\";"),
         "duplicate address 0A0B0C0DFFFF"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_contains(load(PORT, cases[i].devices), cases[i].error);
    assert_contains(load("modbus-tcp://127.0.0.1", LARK("a", "address = 1;")), "cannot reach it");
}

static void one_number_clashes_only_in_one_form_of_one_protocol(void **state)
{
    (void)state;
    assert_string_equal(
        load(PORT, LARK("a", "address = 5;") "," LARK("b", "label_address = \"000000000005\";") "," LARK(
                       "c", "address = 261;") ", { id = \"d\"; model = \"tv7\"; address = 5; }"),
        "");
}

static void a_reload_notices_each_form_and_key(void **state)
{
    (void)state;
    const char *const devices[] = {LARK("a", "address = 5;"), LARK("a", "label_address = \"000000000005\";"),
                                   LARK("a", "label_address = \"000000000005\"; optical = true;")};
    uint64_t before = 0;
    for (size_t i = 0; i < COUNT_OF(devices); i++) {
        assert_string_equal(load(PORT, devices[i]), "");
        assert_true(rig.site->buses[0].hash != before);
        before = rig.site->buses[0].hash;
    }
}

/* The options of a meter that the console opens with these words; their model is NULL when it refuses. */
#define OPEN(model, ...)                                                                                     \
    open_with(                                                                                               \
        (char *const[]){"--port", PORT, "--models-dir", rig.folder, "--model", model, __VA_ARGS__, NULL})

static struct meter_options open_with(char *const *words)
{
    const struct command command = {.name = "read",
                                    .options = "port models-dir model address " DRIVER_OPTIONS};
    struct arguments arguments = {0};
    struct target target = {0};
    struct meter_options options = {0};
    if (arguments_parse(&command, words, &arguments) == EXIT_DONE &&
        target_open(&target, &arguments) == EXIT_DONE)
        options = target.config->meter;
    target_close(&target);
    return options;
}

static void the_console_has_an_option_for_each_form_and_key(void **state)
{
    (void)state;
    assert_int_equal(OPEN("lark", "--address", "123456").address.number, 123456);
    const struct meter_options options =
        OPEN("lark", "--label-address", "0A0B0C0D0E0F", "--optical", "--page=0x30");
    assert_string_equal(address_text(options.address).text, "0A0B0C0D0E0F");
    assert_int_equal(options.own[KEY_OPTICAL], 1);
    assert_int_equal(options.own[KEY_PAGE], 0x30);

    assert_null(OPEN("lark", "--label-address", "0A0B").model);
    assert_null(OPEN("lark", "--address", "1", "--label-address", "0A0B0C0D0E0F").model);
    assert_null(OPEN("lark", "--address", "1", "--page", "201").model);
    assert_null(OPEN("lark", "--optical").model);
    assert_null(OPEN("tv7", "--address", "1", "--optical").model);
}

static void ignore_progress(void *context, const char *what, uint32_t done, uint32_t total)
{
    (void)context, (void)what, (void)done, (void)total;
}

static void note_find(void *context, const char *description)
{
    buffer_text(context, description);
}

static void a_scan_needs_a_range_of_long_addresses_and_prints_its_find(void **state)
{
    (void)state;
    scripted_line_start(&rig.script, "tcp", STEPS(ASK, ACK, ASK, ACK));
    struct catalog *catalog = catalog_open(rig.folder, &rig.error);
    struct scan_request request = {.port = rig.script.port,
                                   .kind = LINE_RAW_TCP,
                                   .model = catalog_find(catalog, "lark", &rig.error),
                                   .timeout_ms = PATIENT_MS,
                                   .parity = -1,
                                   .framing = -1};
    const struct scan_observer observer = {ignore_progress, note_find, &rig.text};
    assert_null(scan_new(&request, catalog, &observer, &rig.error));
    assert_contains(rig.error.text, "too many addresses");

    request.has_addresses = true;
    request.first_address = request.last_address = 123456;
    struct scan *scan = scan_new(&request, catalog, &observer, &rig.error);
    struct scan_summary summary;
    assert_int_equal(scan_run(scan, rig.script.peer.line, &summary, &rig.error), STATUS_OK);
    assert_string_equal(buffer_string(&rig.text), "lark at address 123456, serial 123456");
    scan_write_config(scan, &rig.text);
    assert_contains(rig.text.data, "{ id = \"lark-123456\"; model = \"lark\"; address = 123456;");
    scan_free(scan);
    catalog_free(catalog);
    scripted_line_finish(&rig.script);
}

static void open_meter(struct line *line)
{
    assert_string_equal(load(PORT, LARK("a", "address = 123456; retries = 0; timeout_ms = 10000;")), "");
    rig.meter = meter_new(options_of("a"), line);
}

/* Takes a reading as the gateway does, and gives its `state`. */
static const char *reading(const struct named_value *values)
{
    telegram = values;
    assert_int_equal(meter_sweep(rig.meter, SWEEP_READINGS, &rig.error), STATUS_OK);
    buffer_clear(&rig.text);
    totals_take(&rig.totals, rig.meter, 1, &rig.text);
    payload_values(&rig.text, rig.meter, ROLE_READING, 0, NAN);
    return strstr(rig.text.data, "\"values\"");
}

static const char *meta(void)
{
    buffer_clear(&rig.text);
    payload_meta(&rig.text, rig.meter, "a");
    return rig.text.data;
}

static bool is_announced(const char *name)
{
    const struct format_context context = {
        .site = rig.site, .config = rig.site->destinations, .max_payload = SIZE_MAX};
    struct discovery_update update = {.device = "a", .meta = meta(), .old_note = ""};
    home_assistant_update(&context, &update);
    assert_non_null(update.messages.first);
    const bool is_there =
        memmem(update.messages.first->payload, update.messages.first->size, name, strlen(name));
    messages_free(&update.messages);
    buffer_free(&update.note);
    buffer_free(&update.interim_note);
    return is_there;
}

static struct named_value energy_of(double value)
{
    const struct named_value energy = {.name = "energy_1",
                                       .unit = "kWh",
                                       .label = "Heat",
                                       .rank = RANK_MAIN,
                                       .is_total = true,
                                       .number = value};
    return energy;
}

static struct named_value supply_at(double value)
{
    return (struct named_value){.name = "temperature_1", .unit = "°C", .rank = RANK_MAIN, .number = value};
}

static void values_of_each_kind_are_published_and_described(void **state)
{
    (void)state;
    scripted_line_start(&rig.script, "tcp", STEPS(ASK, ACK, ASK, ACK, ASK));
    open_meter(rig.script.peer.line);
    assert_int_equal(meter_connect(rig.meter, &rig.error), STATUS_OK);
    assert_string_equal(
        reading(TELEGRAM(energy_of(12345.678), {.name = "flow", .is_unknown = true},
                         {.name = "count", .kind = NAMED_INTEGER, .integer = -9007199254740993},
                         {.name = "low_battery", .kind = NAMED_FLAG, .integer = 1},
                         {.name = "place", .kind = NAMED_TEXT, .text = "Подвал"})),
        "\"values\":{\"energy_1\":12345.678,\"flow\":null,\"count\":-9007199254740993,"
        "\"low_battery\":true,\"place\":\"Подвал\"},\"energy_unit\":\"kWh\"}");
    assert_contains(meta(), "\"energy_1\":{\"unit\":\"kWh\",\"total\":true,\"rank\":\"main\"}");
    assert_contains(meta(), "\"type\":\"bool\"");
    assert_true(is_announced("energy_1"));
    buffer_clear(&rig.text);
    payload_own_labels(&rig.text, rig.meter);
    assert_string_equal(rig.text.data, "{\"energy_1\":\"Heat\"}");

    rig.meter->peer.timeout_ms = HASTY_MS;
    assert_int_equal(meter_sweep(rig.meter, SWEEP_READINGS, &rig.error), STATUS_TIMEOUT);
    assert_contains(rig.error.text, "no reply from address 123456");
    scripted_line_finish(&rig.script);
}

static void a_value_that_has_gone_is_null_and_later_leaves(void **state)
{
    (void)state;
    open_meter(NULL);
    reading(TELEGRAM(energy_of(100)));
    assert_false(is_announced("temperature_1"));
    assert_contains(reading(TELEGRAM(supply_at(70.5), energy_of(101))),
                    "{\"energy_1\":101,\"temperature_1\":70.5}");
    const uint32_t generation = rig.meter->generation;
    for (int i = 1; i < NAMED_VALUE_ABSENCES; i++)
        assert_contains(reading(TELEGRAM(energy_of(102))), "{\"energy_1\":102,\"temperature_1\":null}");
    assert_contains(reading(TELEGRAM(energy_of(102), supply_at(71))), "\"temperature_1\":71}");
    for (int i = 1; i < NAMED_VALUE_ABSENCES; i++)
        reading(TELEGRAM(energy_of(102)));
    assert_true(is_announced("temperature_1"));
    assert_int_equal(rig.meter->generation, generation);

    assert_contains(reading(TELEGRAM(energy_of(103))), "{\"energy_1\":103}");
    assert_false(is_announced("temperature_1"));
    assert_int_not_equal(rig.meter->generation, generation);
}

static void a_total_is_watched_while_others_come_and_go_but_not_in_a_new_unit(void **state)
{
    (void)state;
    open_meter(NULL);
    reading(TELEGRAM(supply_at(70), energy_of(5000)));
    for (int i = 0; i < NAMED_VALUE_ABSENCES; i++)
        reading(TELEGRAM({.name = "other"}));
    assert_contains(reading(TELEGRAM(energy_of(0))), "\"energy_1\":null");
    assert_contains(reading(TELEGRAM(energy_of(5001))), "\"energy_1\":5001");
    assert_contains(reading(TELEGRAM({.name = "energy_1", .unit = "MWh", .is_total = true, .number = 5})),
                    "\"energy_1\":5}");
    assert_contains(meta(), "\"energy_1\":{\"unit\":\"MWh\"");
}

static void an_impossible_value_does_not_spoil_its_neighbour(void **state)
{
    (void)state;
    open_meter(NULL);
    assert_contains(reading(TELEGRAM(supply_at(9000.3), energy_of(0))),
                    "{\"temperature_1\":null,\"energy_1\":0}");
}

static void values_outlive_a_drivers_own_change_of_the_model(void **state)
{
    (void)state;
    open_meter(NULL);
    reading(TELEGRAM(energy_of(1)));
    struct model *copy = model_copy(rig.meter->base);
    assert_int_equal(meter_adopt(rig.meter, copy, &rig.error), STATUS_OK);
    assert_non_null(meter_raw(rig.meter, meter_find_point(rig.meter, "energy_1")));
    assert_contains(reading(TELEGRAM(supply_at(70))), "{\"energy_1\":null,\"temperature_1\":70}");
}

static void bad_names_and_values_past_the_limit_are_left_out(void **state)
{
    (void)state;
    open_meter(NULL);
    assert_contains(reading(TELEGRAM(energy_of(1), energy_of(2), {.name = "a b"}, {.name = ""})),
                    "{\"energy_1\":1}");
    static char names[NAMED_VALUES_MAX + 1][8];
    static struct named_value many[NAMED_VALUES_MAX + 2];
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        snprintf(names[i], sizeof names[i], "v%zu", i);
        many[i] = (struct named_value){.name = names[i], .number = (double)i};
    }
    const char *values = reading(many);
    assert_contains(values, "{\"v0\":0,");
    assert_contains(values, "\"v255\":255}");
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
    const struct CMUnitTest tests[] = {
        TEST(the_configuration_takes_and_prints_each_form_and_key),
        TEST(the_configuration_names_what_is_wrong),
        TEST(one_number_clashes_only_in_one_form_of_one_protocol),
        TEST(a_reload_notices_each_form_and_key),
        TEST(the_console_has_an_option_for_each_form_and_key),
        TEST(a_scan_needs_a_range_of_long_addresses_and_prints_its_find),
        TEST(values_of_each_kind_are_published_and_described),
        TEST(a_value_that_has_gone_is_null_and_later_leaves),
        TEST(a_total_is_watched_while_others_come_and_go_but_not_in_a_new_unit),
        TEST(an_impossible_value_does_not_spoil_its_neighbour),
        TEST(values_outlive_a_drivers_own_change_of_the_model),
        TEST(bad_names_and_values_past_the_limit_are_left_out),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
