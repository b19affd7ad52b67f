/* Writes one point: check, read, compare, unlock, write, read back. */
#include "writer.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/model/namesakes.h"
#include "heat2mqtt/util/text.h"

#include <string.h>

#define UNITS_SIZE (POINT_MAX_SIZE + 2)

static bool is_readable(const struct point *point)
{
    return point->role != ROLE_ACTION && !point->is_secret;
}

static enum level needed_level(const struct point *point)
{
    return point->is_secret ? LEVEL_CONSOLE : point->level;
}

static bool refuse_unknown(const struct model *model, const char *name, struct result *result)
{
    struct suggestion suggestion = {.word = name};
    for (size_t i = 0; i < model->points.count; i++) {
        const struct point *point = &model->points.items[i];
        if (point->level != LEVEL_NONE && !point->is_absent)
            suggestion_offer(&suggestion, point->name);
    }
    if (suggestion.best)
        return result_fail(result, OUTCOME_INVALID, "this meter has no such point; did you mean %s?",
                           suggestion.best);
    return result_fail(result, OUTCOME_INVALID,
                       "this meter has no such point; `heat2mqtt models %s` lists them", model->name);
}

static bool may_write(const struct writer *writer, const struct point *point, struct result *result)
{
    text_copy(result->point, sizeof result->point, point->name);
    if (point->level == LEVEL_NONE)
        return result_fail(result, OUTCOME_INVALID,
                           "%s is read-only; the points that can be written have a level in `meta`",
                           point->name);
    char what[POINT_MAX_NAME + 16] = "writing ";
    text_copy(what + strlen(what), POINT_MAX_NAME + 1, point->name);
    return writer_allows(writer, needed_level(point), what, result);
}

/* Puts the value into `raw`, within the model's range and the site's. */
static bool encode(const struct meter_options *options, const struct point *point, const cJSON *value,
                   uint8_t *raw, struct result *result)
{
    struct point narrowed = *point;
    if (!meter_apply_limit(options, &narrowed))
        return result_fail(result, OUTCOME_DENIED,
                           "the device's limit for %s is in another unit than the meter has now; change the "
                           "meter's unit back, or remove the limit",
                           point->name);
    struct error error;
    return point_encode(&narrowed, value, raw, &error) == STATUS_OK || result_from_error(result, &error);
}

static bool accepts(const struct meter_options *options, const struct point *point, const cJSON *value,
                    struct result *result)
{
    uint8_t raw[POINT_MAX_SIZE] = {0};
    return encode(options, point, value, raw, result);
}

bool set_precheck(const struct meter_options *options, const struct writer *writer, const char *name,
                  const cJSON *value, struct result *result)
{
    const struct point_list *points = &options->model->points;
    const struct point *first = points_find(points, name);
    if (!first)
        return driver_of(options->model)->makes_points || refuse_unknown(options->model, name, result);
    const struct point *easiest = first;
    for (const struct point *point = first; point; point = namesake_next(points, point)) {
        if (point->level != LEVEL_NONE &&
            (easiest->level == LEVEL_NONE || needed_level(point) < needed_level(easiest)))
            easiest = point;
    }
    /* Where the model adapts, or the point has an exponent or namesakes, only the unit can tell its range. */
    return may_write(writer, easiest, result) &&
           (driver_of(options->model)->adapt || first->exponent.name || first->has_namesakes ||
            accepts(options, first, value, result));
}

/* A scale or unit that was changed on the meter's own panel must not turn 5.0 into 50. */
static enum status refresh_model(struct meter *meter, struct error *error)
{
    if (!meter->driver->adapt)
        return STATUS_OK;
    const enum status status = meter_sweep(meter, SWEEP_WATCHED, error);
    return status == STATUS_OK && meter->settings_stale ? meter_sweep(meter, SWEEP_SETTINGS, error) : status;
}

/* The point with its exponent as last read; one that is unknown leaves it taking no value. */
static struct point scaled(const struct meter *meter, const struct point *point)
{
    struct point resolved;
    meter_resolve(meter, point, &resolved);
    return resolved;
}

/* A silent meter does not hide a mistake in the command. */
static void refuse_in_silence(const struct meter *meter, const struct writer *writer,
                              const struct point *point, const cJSON *value, const struct error *error,
                              struct result *result)
{
    if (point->has_namesakes || (may_write(writer, point, result) &&
                                 (point->exponent.name || accepts(meter->options, point, value, result))))
        result_from_error(result, error);
}

/* The sender chose the number by the unit in `meta`. */
static bool is_in_told_unit(const struct meter *meter, const struct point *point, struct result *result)
{
    const struct point *told = meter_told_choice(meter, point);
    return !told || points_share_unit(told, point) ||
           result_fail(result, OUTCOME_INVALID,
                       "nothing was written: the unit of %s has just changed from %s to %s; send the value "
                       "again in the new unit once `meta` shows it",
                       point->name, told->unit ? told->unit : "none", point->unit ? point->unit : "none");
}

/* The point as this unit has it in its present mode, or NULL. */
static const struct point *find_point(struct meter *meter, const struct writer *writer, const char *name,
                                      const cJSON *value, struct result *result)
{
    struct error error;
    const bool answers =
        writer->connect(writer->context, &error) == STATUS_OK && refresh_model(meter, &error) == STATUS_OK;
    const struct point *named = points_find(&meter->model->points, name);
    if (!named || named->is_absent) {
        if (answers || meter->adapted)
            refuse_unknown(meter->model, name, result);
        else
            result_from_error(result, &error);
        return NULL;
    }
    if (!answers) {
        refuse_in_silence(meter, writer, named, value, &error, result);
        return NULL;
    }
    text_copy(result->point, sizeof result->point, named->name);
    struct point resolved;
    const struct point *point = present_point(meter, named, &resolved, result);
    return point && may_write(writer, point, result) && accepts(meter->options, &resolved, value, result) &&
                   is_in_told_unit(meter, point, result)
               ? point
               : NULL;
}

static void show(struct buffer *out, const struct meter *meter, const struct point *point, const uint8_t *raw)
{
    const struct point resolved = scaled(meter, point);
    buffer_clear(out);
    if (!point->is_secret)
        point_json(out, NULL, &resolved, raw);
}

/* What the meter holds is null where `settings` has null for these bytes. */
static void show_held(struct buffer *out, const struct meter *meter, const struct point *point,
                      const uint8_t *raw)
{
    show(out, meter, point, meter_is_value(meter, point, raw) ? raw : NULL);
}

static bool needs_repair(const struct meter *meter, const struct point *point)
{
    return meter->driver->needs_repair && meter->driver->needs_repair(meter, point);
}

static void warn_if_idle(struct meter *meter, const struct point *point, struct result *result)
{
    const struct condition *condition = point->acts_if;
    if (!condition && point->warning)
        result_warn(result, "%s", point->warning);
    if (!condition || present_truth(meter, condition) != TRUTH_FALSE)
        return;
    if (point->warning)
        result_warn(result, "%s", point->warning);
    else
        result_warn(result, "the value is stored, but acts only when %s", condition->text);
}

static size_t offset_in_units(const struct model *model, const struct point *point)
{
    return point->position % model->protocol->tables[point->table].unit_size;
}

static bool read_previous(struct meter *meter, const struct point *point, uint8_t *units,
                          struct result *result)
{
    uint8_t known[POINT_MAX_SIZE];
    const uint8_t *cached = meter_raw(meter, point);
    if (cached)
        memcpy(known, cached, point->size);
    struct error error;
    if (meter_read_point(meter, point, units, &error) != STATUS_OK)
        return result_from_error(result, &error);
    const uint8_t *raw = units + offset_in_units(meter->model, point);
    result->settings_changed = cached && !point_same(point, known, raw);
    show_held(&result->previous, meter, point, raw);
    return true;
}

/* A device that is storing a value may say so with any exception. */
static bool may_pass(enum status status)
{
    return status == STATUS_BUSY || status == STATUS_REFUSED || status == STATUS_NO_ADDRESS;
}

static const char *cure_for_lost_write(const struct meter *meter, const struct point *point)
{
    if (meter->peer.deafness_reported)
        return ", after raising the device's pause_ms: it misses requests that follow its replies at once";
    return point->write_function == 0 && meter->model->protocol->is_generic
               ? ", or add write_function = 6; to its model file"
               : "";
}

static enum status read_back(struct meter *meter, const struct point *point, const uint8_t *wanted,
                             bool is_taken, bool *matches, struct result *result, struct error *error)
{
    uint8_t units[UNITS_SIZE] = {0};
    const uint8_t *raw = units + offset_in_units(meter->model, point);
    struct settling settling = settling_begin(is_taken);
    enum status status = STATUS_OK;
    do
        status = meter_read_point(meter, point, units, error);
    while ((status == STATUS_OK ? !point_same(point, raw, wanted) : may_pass(status)) &&
           settling_wait(&settling, meter));
    if (status == STATUS_OK) {
        *matches = point_same(point, raw, wanted);
        show_held(&result->value, meter, point, raw);
    }
    return status;
}

static bool confirm(struct meter *meter, const struct point *point, const uint8_t *wanted, enum status answer,
                    struct result *result)
{
    const bool acknowledged = answer == STATUS_OK;
    struct error error;
    bool matches = false;
    if (read_back(meter, point, wanted, writer_was_heard(answer), &matches, result, &error) != STATUS_OK) {
        if (point->level == LEVEL_CONSOLE)
            return result_fail(result, OUTCOME_UNKNOWN,
                               "the write was %s, and then the meter fell silent, as it does when its link "
                               "settings change; put the new ones into the configuration and read it again",
                               acknowledged ? "acknowledged" : "sent");
        return result_fail(result, OUTCOME_UNKNOWN,
                           "the write was sent but could not be read back; look at `settings` when the meter "
                           "answers again (%s)",
                           error.text);
    }
    if (!matches && answer == STATUS_LINE_DOWN)
        return writer_fail_dropped(result);
    if (!matches && answer == STATUS_BUSY)
        return result_fail(result, OUTCOME_FAILED,
                           "the meter said that it is busy, and still holds another value; try again later");
    if (!matches)
        return result_fail(result, OUTCOME_FAILED, "the meter holds another value after the write; %s%s",
                           acknowledged ? "it may be sealed or limit this setting: check on its panel"
                                        : "it did not acknowledge it either: check the line and try again",
                           acknowledged ? "" : cure_for_lost_write(meter, point));
    if (!acknowledged && needs_repair(meter, point))
        result_warn(result, "the write was cut short and left a copy of the settings broken; set the value "
                            "again to mend it");
    return true;
}

/* `error` is the driver's. */
static bool write_units(struct meter *meter, const struct point *point, const uint8_t *units,
                        struct result *result, struct error *error)
{
    const uint32_t writes_before = meter->peer.writes_sent;
    const enum status status = meter->driver->write(meter, point, units, error);
    if (!writer_may_have_landed(meter, writes_before, status, error, result))
        return false;
    if (is_readable(point))
        return confirm(meter, point, units + offset_in_units(meter->model, point), status, result);
    return status == STATUS_OK ||
           result_fail(result, OUTCOME_UNKNOWN,
                       "the write was not acknowledged and cannot be read back; check on the meter (%s)",
                       error->text);
}

/* What was written may be a scale or a unit of other points. */
static void adapt_after_write(struct meter *meter)
{
    struct error error;
    if (meter->driver->adapt && meter->driver->adapt(meter, &error) != STATUS_OK)
        meter->settings_stale = true;
}

/* Neither a match nor a mismatch means anything if the register has become another setting meanwhile. */
static void check_still_present(struct meter *meter, const struct point *point, struct result *result)
{
    if (!is_readable(point) || !present_point_has_gone(meter, point))
        return;
    buffer_clear(&result->value);
    if (result->wrote)
        result_fail(
            result, OUTCOME_UNKNOWN,
            "the meter's mode changed during the write, which may have gone to another setting at the "
            "place of %s; look at `settings`",
            point->name);
    else
        result_fail(result, OUTCOME_INVALID,
                    "nothing was written: the meter's mode changed while %s was read; look at `settings`",
                    point->name);
}

static void try_to_set(struct meter *meter, const struct writer *writer, const char *name, const cJSON *value,
                       struct result *result, struct error *write_error)
{
    const struct point *point = find_point(meter, writer, name, value, result);
    if (!point)
        return;
    uint8_t units[UNITS_SIZE] = {0};
    uint8_t *raw = units + offset_in_units(meter->model, point);
    if (is_readable(point) && !read_previous(meter, point, units, result))
        return;
    uint8_t previous[POINT_MAX_SIZE];
    memcpy(previous, raw, point->size);
    const struct point resolved = scaled(meter, point);
    if (!encode(meter->options, &resolved, value, raw, result))
        return;
    show(&result->wanted, meter, point, raw);

    bool is_held = is_readable(point) && point_same(point, previous, raw) && !needs_repair(meter, point);
    if (is_held)
        show_held(&result->value, meter, point, raw);
    else
        is_held = writer_await_room(writer, result) &&
                  writer_open_gates(writer, meter, point, needed_level(point), result) &&
                  write_units(meter, point, units, result, write_error);
    if (result->value.size > 0)
        check_still_present(meter, point, result);
    if (!is_held)
        return;
    if (result->wrote)
        meter_forget_told_choices(meter, point);
    if (!result->remark[0])
        warn_if_idle(meter, point, result);
    if (result->wrote && is_readable(point))
        adapt_after_write(meter);
}

void set_point(struct meter *meter, const struct writer *writer, const char *name, const cJSON *value,
               struct result *result)
{
    if (!set_precheck(meter->options, writer, name, value, result))
        return;
    struct error write_error = {0};
    try_to_set(meter, writer, name, value, result, &write_error);
    if (result->outcome == OUTCOME_OK || result->wrote || write_error.status != STATUS_BUSY)
        return;
    /* The driver held the write back, as it does on finding that the point's scale has just changed. */
    meter->settings_stale = true;
    result_free(result);
    *result = (struct result){.settings_changed = true};
    try_to_set(meter, writer, name, value, result, &write_error);
}
