#include "support/check.h"

#include "heat2mqtt/config/site.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define GATEWAY "gateway = { id = \"gw\"; timezone = \"UTC\"; };\n"
#define HEAD GATEWAY "mqtt = { url = \"tcp://127.0.0.1\"; };\n"
#define ONE_DEVICE                                                                                           \
    HEAD "buses = ( { port = \"/dev/none\"; %s devices = ( { id = \"a\"; model = \"tsrv043\"; address = 1; " \
         "%s } ); } );"

__attribute__((format(printf, 1, 2))) static struct site *load(const char *format, ...)
{
    char path[] = "/tmp/heat2mqtt-site-XXXXXX";
    const int file = mkstemp(path);
    assert_true(file >= 0);
    va_list arguments;
    va_start(arguments, format);
    vdprintf(file, format, arguments);
    va_end(arguments);
    close(file);
    struct error error;
    struct site *site = site_load(path, &error);
    unlink(path);
    assert_string_equal(site ? "" : error.text, "");
    return site;
}

static void defaults_fill_what_is_not_said(void **state)
{
    (void)state;
    struct site *site = load(ONE_DEVICE, "", "");
    const struct device_config *device = site_device(site, "a", NULL);
    assert_string_equal(site->state_dir, "/var/lib/heat2mqtt");
    assert_true(site->store_limit == UINT64_C(256) << 20);
    assert_int_equal(site->anonymous, LEVEL_NONE);
    assert_false(site->web.enabled || site->home_assistant.enabled || site->trust_clock ||
                 device->auto_sync.enabled);
    assert_string_equal(site->destinations[0].prefix, "heat2mqtt");
    assert_string_equal(device->name, "a");
    assert_int_equal(device->meter.line.baud, 4800);
    assert_true(device->interval == 10 && device->archive_interval == 60 && device->settings_interval == 300);
    assert_true(device->backfill_days < 0);
    assert_null(site_device(site, "b", NULL));
    site_release(site);
}

static void a_device_overrides_its_bus(void **state)
{
    (void)state;
    struct site *site = load(ONE_DEVICE, "baud = 19200; parity = \"odd\"; retries = 5;",
                             "baud = 2400; retries = 0; interval = 600;");
    const struct device_config *device = site_device(site, "a", NULL);
    assert_int_equal(device->meter.line.baud, 2400);
    assert_int_equal(device->meter.line.parity, PARITY_ODD);
    assert_int_equal(device->meter.retries, 0);
    assert_true(device->settings_interval == 3600);
    site_release(site);
}

static void urls_are_normalised(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"mqtt://Broker/", "tcp://broker:1883"},        {"broker:1884", "tcp://broker:1884"},
        {"broker:8883", "ssl://broker:8883"},           {"MQTTS://broker", "ssl://broker:8883"},
        {"tls://[::1]:443", "ssl://[::1]:443"},         {"ws://broker", "ws://broker:80"},
        {"wss://broker/Mqtt", "wss://broker:443/Mqtt"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct site *site = load(GATEWAY "mqtt = { url = \"%s\"; };", cases[i][0]);
        assert_string_equal(site->destinations[0].urls[0], cases[i][1]);
        site_release(site);
    }
    struct site *site = load(GATEWAY "mqtt = { url = \"%s\"; };", "mqtt://me:p%40s/s@:@broker");
    assert_string_equal(site->destinations[0].urls[0], "tcp://broker:1883");
    assert_string_equal(site->destinations[0].user, "me");
    assert_string_equal(site->destinations[0].password, "p@s/s@:");
    site_release(site);
}

static void destinations_get_names_and_their_platforms_defaults(void **state)
{
    (void)state;
    struct site *site = load(GATEWAY "home_assistant = { enabled = true; };"
                                     "mqtt = ( { url = \"a.test\"; }, { url = \"a.test\"; prefix = \"x\"; }, "
                                     "{ url = \"a.test\"; prefix = \"y\"; },"
                                     "{ url = \"ssl://hub.test\"; format = \"azure\"; }, { url = "
                                     "\"tb.test\"; format = \"thingsboard\"; } );");
    const struct destination_config *all = site->destinations, *azure = &all[3], *thingsboard = &all[4];
    assert_string_equal(all[0].name, "default");
    assert_string_equal(all[1].name, "a-test-1883");
    assert_string_not_equal(all[2].name, all[1].name);
    assert_string_equal(all[0].client_id, "heat2mqtt-gw");
    assert_string_not_equal(all[1].client_id, all[0].client_id);
    assert_true(all[0].retain && all[0].will && all[0].home_assistant);
    assert_string_equal(azure->client_id, "gw");
    assert_string_equal(azure->user, "hub.test/gw/?api-version=2021-04-12");
    assert_int_equal(azure->version, MQTT_VERSION_311);
    assert_true(azure->tls.verify_host);
    assert_false(azure->retain || azure->home_assistant || thingsboard->retain || thingsboard->will);
    assert_int_equal(thingsboard->max_payload, 65536);

    struct site *alone = load(GATEWAY "home_assistant = { enabled = true; }; mqtt = { url = \"a.test\"; };");
    assert_true(alone->destinations[0].hash == all[0].hash);
    assert_true(all[0].hash != all[1].hash);
    site_release(alone);
    site_release(site);
}

static void a_bus_hash_follows_values_not_spelling(void **state)
{
    (void)state;
    static const char *const changes[] = {
        "interval = 11;",
        "name = \"b\";",
        "password = \"1\";",
        "timezone = \"Europe/Moscow\";",
        "auto_sync = { };",
        "baud = 9600;",
        "backfill_days = 1;",
        "float_order = \"ABCD\";",
        "order = \"CDAB\";",
        "framing = \"ascii\";",
        "limits = ( { point = \"remote_cold_water_temperature\"; max = 9; } );",
    };
    struct site *plain = load(ONE_DEVICE, "", "");
    struct site *respelled = load(ONE_DEVICE, "baud = 4800; # as before\n", "interval = 10.0;");
    assert_true(plain->buses[0].hash == respelled->buses[0].hash);
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        struct site *changed = load(ONE_DEVICE, "", changes[i]);
        assert_true(plain->buses[0].hash != changed->buses[0].hash);
        assert_true(plain->destinations[0].hash == changed->destinations[0].hash);
        site_release(changed);
    }
    site_release(plain);
    site_release(respelled);
}

static void a_large_site_loads_and_outlives_its_first_owner(void **state)
{
    (void)state;
    struct buffer buses = {0};
    for (int bus = 0; bus < 500; bus++) {
        buffer_format(&buses, "{ port = \"modbus-tcp://127.0.0.1:%d\"; devices = (", 10000 + bus);
        for (int address = 1; address <= 10; address++)
            buffer_format(&buses, "{ id = \"m%d-%d\"; model = \"tsrv043\"; address = %d; },\n", bus, address,
                          address);
        buffer_text(&buses, "); },");
    }
    struct site *site = load(HEAD "buses = ( %s );", buses.data);
    site_release(site_retain(site));
    const struct bus_config *bus = NULL;
    assert_int_equal(site_device(site, "m499-7", &bus)->meter.address.number, 7);
    assert_ptr_equal(bus, &site->buses[499]);
    site_release(site);
    buffer_free(&buses);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(defaults_fill_what_is_not_said),
        cmocka_unit_test(a_device_overrides_its_bus),
        cmocka_unit_test(urls_are_normalised),
        cmocka_unit_test(destinations_get_names_and_their_platforms_defaults),
        cmocka_unit_test(a_bus_hash_follows_values_not_spelling),
        cmocka_unit_test(a_large_site_loads_and_outlives_its_first_owner),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
