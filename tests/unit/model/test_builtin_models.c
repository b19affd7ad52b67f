/* Rules that every built-in model keeps. Each breach is printed before the test fails. */
#include "support/check.h"

#include "heat2mqtt/meter/catalog.h"
#include "heat2mqtt/meter/payload.h"

#include <regex.h>
#include <stdio.h>
#include <string.h>

#define NUMBERED "(_[0-9]+)?"
#define VARIANT "(_delta|_applied|_measured|_min|_max)?$"

static struct catalog *catalog;
static const struct model *model;
static size_t breaches;

static void breach(const struct point *point, const char *what, const char *detail)
{
    print_error("%s: %s %s %s\n", model->name, point->name, what, detail ? detail : "");
    breaches++;
}

/* Gives `check` the points, then each archive's fields, of every model. */
static void check_all(void (*check)(const struct point_list *list))
{
    breaches = 0;
    assert_true(catalog_count(catalog) >= 5);
    for (size_t i = 0; i < catalog_count(catalog); i++) {
        struct error error;
        model = catalog_find(catalog, catalog_name(catalog, i), &error);
        if (!model) {
            fail_msg("%s", error.text);
            return;
        }
        check(&model->points);
        for (size_t j = 0; j < model->archive_count; j++)
            check(&model->archives[j].fields);
    }
    assert_int_equal(breaches, 0);
}

static bool is_published(const struct point *point)
{
    return !point->is_hidden && !point->is_secret &&
           (point->role == ROLE_READING || point->role == ROLE_SETTING);
}

/* Calls `check` for each point whose name fits the pattern. */
static void for_names(const struct point_list *list, const char *pattern,
                      void (*check)(const struct point *point, const char *argument), const char *argument)
{
    regex_t regex;
    assert_int_equal(regcomp(&regex, pattern, REG_EXTENDED | REG_NOSUB), 0);
    for (size_t i = 0; i < list->count; i++)
        if (regexec(&regex, list->items[i].name, 0, NULL, 0) == 0)
            check(&list->items[i], argument);
    regfree(&regex);
}

static bool overlap(const struct point *first, const struct point *second)
{
    if (first->only_if && second->only_if) /* a setting chooses between them */
        return false;
    if (first->table != second->table || first->position >= second->position + second->size ||
        second->position >= first->position + first->size)
        return false;
    if (!first->bits || !second->bits || first->position != second->position || first->size != second->size)
        return true;
    return first->bit < second->bit + second->bits && second->bit < first->bit + first->bits;
}

/* A journal may give one code both by name and, as <name>_code, by number. */
static bool is_number_of(const struct point *number, const struct point *named)
{
    const size_t length = strlen(named->name);
    return named->options && strncmp(number->name, named->name, length) == 0 &&
           strcmp(number->name + length, "_code") == 0;
}

static void check_pairs(const struct point_list *list)
{
    for (const struct point *first = list->items; first < list->items + list->count; first++) {
        for (const struct point *second = list->items; second < first; second++) {
            if (strcmp(first->name, second->name) == 0)
                breach(first, "is named twice", NULL);
            if (!first->is_hidden && !second->is_hidden && overlap(first, second) &&
                !is_number_of(first, second))
                breach(first, "overlaps", second->name);
            if (first->code >= 0 && first->code == second->code && !(first->bits && second->bits))
                breach(first, "has the journal code of", second->name);
        }
    }
}

static void names_and_places_are_unique(void **state)
{
    (void)state;
    check_all(check_pairs);
}

/* `units` lists those allowed, each between blanks. */
static void check_unit(const struct point *point, const char *units)
{
    if (!is_published(point) || point->is_flag || point->options || point->encoding == ENCODING_STRING)
        return;
    char wanted[32];
    snprintf(wanted, sizeof wanted, " %s ", point->unit ? point->unit : "none");
    if (!strstr(units, wanted))
        breach(point, "should be in", units);
}

static void check_units(const struct point_list *list)
{
    static const char *const quantities[][2] = {
        {"(^|_)temperature(_difference)?" NUMBERED VARIANT, " °C "},
        {"(^|_)pressure(_difference)?" NUMBERED VARIANT, " MPa "},
        {"(^|_)volume" NUMBERED VARIANT, " m³ "},
        {"(^|_)mass(_difference)?" NUMBERED VARIANT, " t "},
        {"(^|_)volume_flow" NUMBERED VARIANT, " m³/h "},
        {"(^|_)mass_flow(_difference)?" NUMBERED VARIANT, " t/h "},
        {"(^|_)energy" NUMBERED VARIANT, " GJ Gcal "},
        {"(^|_)power_[0-9]+$", " GJ/h Gcal/h "},
        {"_time" NUMBERED VARIANT, " ms s min h "},
        {"_frequency$", " Hz "},
        {"_resistance$", " Ω "},
        {"_current$", " mA "},
    };
    for (size_t i = 0; i < COUNT_OF(quantities); i++)
        for_names(list, quantities[i][0], check_unit, quantities[i][1]);
    for (const struct point *point = list->items; point < list->items + list->count; point++)
        if (point->unit && (point->is_flag || point->options))
            breach(point, "is no number, yet has the unit", point->unit);
}

static void one_quantity_has_one_unit(void **state)
{
    (void)state;
    check_all(check_units);
}

static void check_secret(const struct point *point, const char *unused)
{
    if (!point->is_secret && !point->is_flag)
        breach(point, "should be a secret", unused);
}

static void check_secret_is_unread(const struct point *secret)
{
    const uint32_t first = point_address(model, secret), end = first + point_units(model, secret);
    for (int kind = 0; kind < SWEEP_KINDS; kind++) {
        struct plan plan;
        plan_build(&plan, model, (enum sweep_kind)kind);
        for (const struct request *request = plan.requests; request && request < plan.requests + plan.count;
             request++)
            if (request->table == secret->table && request->address < end &&
                first < request->address + request->units)
                breach(secret, "is read from the meter", NULL);
        plan_free(&plan);
    }
}

static void check_secrets(const struct point_list *list)
{
    for_names(list, "password|login", check_secret, NULL);
    if (list != &model->points)
        return;
    struct error error;
    const struct meter_options options = {.model = model, .zone = zone_find("UTC", &error)};
    struct meter *meter = meter_new(&options, NULL);
    struct buffer published = {0};
    payload_meta(&published, meter, "meter");
    payload_values(&published, meter, ROLE_READING, 0, 0);
    payload_values(&published, meter, ROLE_SETTING, 0, 0);
    for (const struct point *point = list->items; point < list->items + list->count; point++) {
        char key[POINT_MAX_NAME + 4];
        snprintf(key, sizeof key, "\"%s\":", point->name);
        if (point->is_secret && strstr(buffer_string(&published), key))
            breach(point, "is published", NULL);
        /* A table that comes only as a whole brings its secrets along. */
        if (point->is_secret && !model->protocol->tables[point->table].whole)
            check_secret_is_unread(point);
    }
    buffer_free(&published);
    meter_free(meter);
}

static void secrets_stay_in_the_meter(void **state)
{
    (void)state;
    check_all(check_secrets);
}

static void check_console(const struct point *point, const char *unused)
{
    if (point->level != LEVEL_NONE && point->level != LEVEL_CONSOLE)
        breach(point, "can be written over MQTT", unused);
}

static void check_levels(const struct point_list *list)
{
    for_names(
        list,
        "^erase_|^reset_|restart|firmware|calibration|verification_[0-9]|password|serial|_gain|_locked$|"
        "halted|address$|baud|^rs232_|^rs485_|^port_|modem|gprs",
        check_console, NULL);
    for (const struct point *point = list->items; point < list->items + list->count; point++)
        if (point->role == ROLE_ACTION || point->is_secret)
            check_console(point, NULL);
}

static void dangerous_writes_need_the_console(void **state)
{
    (void)state;
    check_all(check_levels);
}

static void check_labels(const struct point_list *list)
{
    for (const struct point *point = list->items; point < list->items + list->count; point++)
        if (is_published(point) && (!point->label || strchr(point->label, '{')))
            breach(point, "lacks the vendor's name", point->label);
}

static void points_carry_the_vendor_s_name(void **state)
{
    (void)state;
    check_all(check_labels);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(names_and_places_are_unique),    cmocka_unit_test(one_quantity_has_one_unit),
        cmocka_unit_test(secrets_stay_in_the_meter),      cmocka_unit_test(dangerous_writes_need_the_console),
        cmocka_unit_test(points_carry_the_vendor_s_name),
    };
    struct error error;
    catalog = catalog_open(NULL, &error);
    const int failed = cmocka_run_group_tests(tests, NULL, NULL);
    catalog_free(catalog);
    return failed;
}
