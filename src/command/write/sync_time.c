/* Sets a meter's clock from the host's. */
#include "writer.h"

#include "heat2mqtt/archive/export.h"
#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/meter/zone_drift.h"
#include "heat2mqtt/model/rules.h"
#include "heat2mqtt/store/command_log.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/json.h"
#include "heat2mqtt/util/text.h"

#include <math.h>
#include <stdlib.h>

/* A meter shows whole seconds, so every measured drift is uncertain by half of one. */
#define READING_ERROR 0.5
#define CONFIRMED_DRIFT (1 + READING_ERROR)
#define OPERATE_MAX_STEP (300 + READING_ERROR)
#define CLOSING_HOUR_SECONDS 4

struct measurement {
    bool known; /* false for a clock that shows an impossible date */
    int64_t wall;
    double drift;
    double doubt; /* on a slow line: how far from mid-exchange the meter may have looked at its clock */
};

bool sync_precheck(const struct meter_options *options, const struct writer *writer, struct result *result)
{
    if (!driver_of(options->model)->write_clock)
        return result_fail(result, OUTCOME_INVALID,
                           "this model has no clock that the gateway can set; set it on the device");
    if (clock_utc() < EARLIEST_PLAUSIBLE_UTC)
        return result_fail(result, OUTCOME_DENIED,
                           "the gateway's own clock shows a date before 2025; set it first, best by NTP");
    if (!writer->trust_clock && !clock_is_synchronised())
        return result_fail(result, OUTCOME_DENIED,
                           "the gateway's own clock is not synchronised; start NTP, or %s if it is right",
                           writer->on_console ? "add --trust-clock" : "set gateway.trust_clock = true");
    return true;
}

static enum status measure(struct meter *meter, struct measurement *clock, struct buffer *shown,
                           struct error *error)
{
    const struct zone *zone = meter->options->zone;
    const enum status status = meter_clock_drift(meter, &clock->wall, &clock->drift, error);
    clock->known = status == STATUS_OK;
    clock->doubt = (double)meter->clock_trip_us / 2 / (double)US_PER_SECOND;
    buffer_clear(shown);
    if (clock->known)
        json_time(shown, NULL, zone, zone_to_utc_near(zone, clock->wall, clock_utc()));
    return status;
}

/* A record that is about to be closed would slip in between the check and the write. */
static void let_the_hour_close(struct meter *meter, const struct measurement *clock)
{
    const int64_t left = SECONDS_PER_HOUR - clock->wall % SECONDS_PER_HOUR;
    if (clock->known && left <= CLOSING_HOUR_SECONDS)
        line_pause(meter->peer.line, clock_now_us() + (left + 1) * US_PER_SECOND);
}

static bool passes_newest_record(struct meter *meter, const struct writer *writer,
                                 const struct measurement *clock, bool *passes, struct result *result)
{
    *passes = false;
    if ((clock->known && clock->drift + clock->doubt < 0) || meter->model->archive_count == 0)
        return true;
    let_the_hour_close(meter, clock);
    struct error error;
    int64_t newest = TIME_UNKNOWN;
    if (writer->newest_stamp(writer->context, &newest, &error) != STATUS_OK) {
        error_prefix(&error, "the newest record, which a step back must not pass, cannot be read: ");
        return result_from_error(result, &error);
    }
    *passes = newest > zone_to_wall(meter->options->zone, clock_utc());
    return true;
}

static bool may_step(struct meter *meter, const struct writer *writer, const struct measurement *clock,
                     enum level *needed, struct result *result)
{
    bool passes = true;
    if ((writer->level < LEVEL_CONSOLE || writer->previews) &&
        !passes_newest_record(meter, writer, clock, &passes, result))
        return false;
    if (passes) {
        *needed = LEVEL_CONSOLE;
        return writer_allows(writer, *needed, "a clock step back past the newest record, which may erase it,",
                             result);
    }
    *needed = clock->known && fabs(clock->drift) <= OPERATE_MAX_STEP ? LEVEL_OPERATE : LEVEL_SERVICE;
    return writer_allows(writer, *needed, "a clock step of more than 5 minutes", result);
}

/* The meter may close a record while the write waits for the modem's next call. */
static bool may_step_now(struct meter *meter, const struct writer *writer, struct measurement clock,
                         enum level *needed, struct result *result)
{
    const int64_t measured_us = clock_now_us();
    if (!may_step(meter, writer, &clock, needed, result) || !writer_await_room(writer, result))
        return false;
    const int64_t hour = clock.wall / SECONDS_PER_HOUR;
    clock.wall += (clock_now_us() - measured_us) / US_PER_SECOND;
    return (clock.wall + CLOSING_HOUR_SECONDS) / SECONDS_PER_HOUR == hour ||
           may_step(meter, writer, &clock, needed, result);
}

static double to_tenths(double seconds)
{
    return round(seconds * 10) / 10;
}

static bool is_off(const struct measurement *clock)
{
    return fabs(clock->drift) > CONFIRMED_DRIFT + clock->doubt;
}

static enum status read_back(struct meter *meter, bool acknowledged, struct measurement *clock,
                             struct result *result, struct error *error)
{
    struct settling settling = settling_begin(acknowledged);
    enum status status = STATUS_OK;
    do
        status = measure(meter, clock, &result->value, error);
    while ((status == STATUS_BUSY || (status == STATUS_OK && is_off(clock))) &&
           settling_wait(&settling, meter));
    return status;
}

/* A meter that keeps another zone's time is right, and the configuration is wrong. */
static void mention_zone(const struct meter *meter, const struct measurement *clock, struct result *result)
{
    const int hours = clock->known ? drift_in_zones(clock->drift) : 0;
    if (hours == 0)
        return;
    char earlier[ERROR_TEXT_SIZE];
    text_copy(earlier, sizeof earlier, result->remark);
    result_warn(result,
                "%s%sthe clock %s %d h %s %s, so the device's timezone may be wrong; check which zone the "
                "meter should keep",
                earlier, *earlier ? "; " : "", result->wrote ? "was" : "is", abs(hours),
                hours > 0 ? "ahead of" : "behind", zone_name(meter->options->zone));
}

static bool corrects_gradually(struct meter *meter)
{
    const struct condition *condition = meter->model->clock ? meter->model->clock->gradual_if : NULL;
    return condition && present_truth(meter, condition) == TRUTH_TRUE;
}

static void write_clock(struct meter *meter, const struct measurement *before, struct result *result)
{
    struct error error = {0};
    const uint32_t writes_before = meter->peer.writes_sent;
    const enum status status = meter->driver->write_clock(meter, &error);
    if (!writer_may_have_landed(meter, writes_before, status, &error, result))
        return;
    struct measurement after = {0};
    const bool is_gradual = status == STATUS_OK && corrects_gradually(meter);
    if (read_back(meter, writer_was_heard(status) && !is_gradual, &after, result, &error) != STATUS_OK) {
        result_fail(result, OUTCOME_UNKNOWN,
                    "the time was sent but could not be read back; look at the clock drift when the meter "
                    "answers again (%s)",
                    error.text);
        return;
    }
    json_number(&result->extra, "step", before->known ? to_tenths(after.drift - before->drift) : NAN);
    json_number(&result->extra, "drift", to_tenths(after.drift));
    if (is_off(&after) && is_gradual)
        result_warn(
            result,
            "the meter took the time, but in its present mode it corrects its clock slowly and may limit the "
            "correction; it is still %.1f s off, so look at the clock drift later",
            fabs(after.drift));
    else if (is_off(&after) && status == STATUS_LINE_DOWN)
        writer_fail_dropped(result);
    else if (is_off(&after))
        result_fail(
            result, OUTCOME_FAILED,
            "the meter's clock is still %.1f s off after the write; check its mode and the line's delay",
            fabs(after.drift));
}

void sync_clock(struct meter *meter, const struct writer *writer, struct result *result)
{
    if (!sync_precheck(meter->options, writer, result))
        return;
    struct error error;
    struct measurement clock = {0};
    enum status status = writer->connect(writer->context, &error);
    if (status == STATUS_OK) {
        status = measure(meter, &clock, &result->previous, &error);
        /* A clock that lost its battery shows nonsense, and needs setting most of all. */
        status = status == STATUS_BAD_REPLY ? STATUS_OK : status;
    }
    if (status != STATUS_OK) {
        result_from_error(result, &error);
        return;
    }
    if (clock.known && fabs(clock.drift) + clock.doubt <= READING_ERROR) {
        buffer_text(&result->value, result->previous.data);
        json_number(&result->extra, "step", 0);
        json_number(&result->extra, "drift", to_tenths(clock.drift));
        return;
    }
    enum level needed = LEVEL_CONSOLE;
    json_time(&result->wanted, NULL, meter->options->zone, clock_utc());
    if (may_step_now(meter, writer, clock, &needed, result) &&
        writer_open_gates(writer, meter, NULL, needed, result))
        write_clock(meter, &clock, result);
    mention_zone(meter, &clock, result);
}

void sync_event(struct buffer *out, const struct zone *zone, const struct result *result, const char *by)
{
    payload_event_open(out, zone, "clock_set", "the meter's clock was set from the gateway's");
    json_string(out, "by", by);
    json_raw(out, "previous", result->previous.size > 0 ? result->previous.data : "null");
    json_raw(out, "value", buffer_string(&result->value));
    json_raw(out, NULL, buffer_string(&result->extra));
    json_close(out);
}
