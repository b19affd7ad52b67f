/* The console's `doctor`: checks a meter against itself, and makes the report that its owner can send. */
#include "run.h"

#include "heat2mqtt/config/device_rules.h"
#include "heat2mqtt/doctor/doctor.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/json.h"

#include <string.h>

/* Far more than 150 exchanges and a connection bring, unless the line is full of noise. */
#define MOST_FRAME_BYTES ((size_t)2 * 1024 * 1024)
#define TEXT_WIDTH 100
#define TEXT_INDENT 18

/* The gateway's own view of the meter remembers what it has read. A fresh one asks for all that a program
 * without a gateway would, so the report can be replayed, and polling is not disturbed. */
struct visit {
    struct run *run;
    struct meter *meter;
    bool has_bus;
    struct buffer frames;
    size_t last_frame;  /* where it begins */
    bool is_unanswered; /* it is a request */
};

/* "TRACE <seconds> <port> ...": the port may name a host of the site, and is left out. */
static void take_frame(void *context, const char *line)
{
    struct visit *visit = context;
    const char *port = strchr(line + strlen("TRACE "), ' ');
    const char *sent = strstr(port, " > "), *heard = strstr(port, " < ");
    if (visit->run->request->trace && visit->run->services)
        run_say(visit->run, CONSOLE_TRACE, line);
    /* A request at which a modem hung up is made again, and a replay must not fall silent at it. */
    if (sent && visit->is_unanswered && line_kind(visit->meter->peer.line) == LINE_LISTEN)
        visit->frames.size = visit->last_frame;
    visit->is_unanswered = sent != NULL;
    visit->last_frame = visit->frames.size;
    if (visit->frames.size < MOST_FRAME_BYTES && (sent || heard))
        buffer_format(&visit->frames, "%.*s meter%s", (int)(port - line), line, sent ? sent : heard);
}

static enum status share_bus(void *context, struct error *error)
{
    struct visit *visit = context;
    struct run *run = visit->run;
    if (!run->share_bus)
        return STATUS_OK;
    /* The gateway judges a modem's call by whether the meter answered in it. */
    run->meter->peer.replied_us = later(run->meter->peer.replied_us, visit->meter->peer.replied_us);
    const enum status status = run->share_bus(run, error);
    visit->has_bus = status == STATUS_OK;
    return status;
}

static enum status connect_meter(struct visit *visit, struct error *error)
{
    struct sweep sweep = {.kind = SWEEP_SETTINGS};
    enum status status = meter_identify(visit->meter, error);
    while (status == STATUS_OK && !sweep.done) {
        status = share_bus(visit, error);
        if (status == STATUS_OK)
            status = meter_sweep_step(visit->meter, &sweep, error);
        if (status != STATUS_OK && visit->has_bus && sweep.is_put_off) {
            status = meter_sweep(visit->meter, SWEEP_SETTINGS, error);
            break;
        }
    }
    return status == STATUS_OK ? meter_read_channel_states(visit->meter, error) : status;
}

static void append_json(struct buffer *out, enum doctor_check check, const struct verdict *verdict)
{
    struct buffer line = {0};
    json_open(&line, NULL);
    json_string(&line, "check", doctor_check_names[check]);
    json_string(&line, "status", verdict_status_names[verdict->status]);
    json_string(&line, "message", buffer_string(&verdict->message));
    json_close(&line);
    buffer_format(out, "%s\n", line.data);
    buffer_free(&line);
}

/* A line that is to be pasted stands alone, and is never broken. */
static void append_text(struct buffer *out, enum doctor_check check, const struct verdict *verdict)
{
    size_t column = TEXT_INDENT;
    buffer_format(out, "%-8s%-10s", doctor_check_names[check], verdict_status_names[verdict->status]);
    for (const char *word = buffer_string(&verdict->message); *word; word += strspn(word, " ")) {
        const char *pasted_end =
            strncmp(word, "systems = (", strlen("systems = (")) == 0 ? strstr(word, ");") : NULL;
        const size_t size = pasted_end ? (size_t)(pasted_end - word) + strlen(");") : strcspn(word, " ");
        if (column > TEXT_INDENT && (pasted_end || column + size >= TEXT_WIDTH)) {
            buffer_format(out, "\n%*s", TEXT_INDENT, "");
            column = TEXT_INDENT;
        }
        buffer_format(out, "%s%.*s", column > TEXT_INDENT ? " " : "", (int)size, word);
        column = pasted_end ? TEXT_WIDTH : column + size + 1;
        word += size;
    }
    buffer_char(out, '\n');
}

static void append_head(struct buffer *out, const struct meter *meter, const struct heat_config *heat,
                        enum line_kind kind)
{
    const struct meter_options *options = meter->options;
    char now[TIME_TEXT_SIZE];
    struct buffer facts = {0}, systems = {0};
    json_open(&facts, NULL);
    json_string(&facts, "version", HEAT2MQTT_VERSION);
    json_string(&facts, "time", time_format(options->zone, clock_utc(), now));
    json_string(&facts, "model", options->model->name);
    json_string(&facts, "address", address_text(options->address).text);
    json_string(&facts, "firmware", meter->identity.firmware);
    json_string(&facts, "timezone", zone_name(options->zone));
    json_string(&facts, "framing",
                kind == LINE_MODBUS_TCP                  ? "modbus-tcp"
                : options->line.framing == FRAMING_ASCII ? "ascii"
                                                         : "binary");
    json_string(&facts, "order", device_orders[options->model->order]);
    if (options->has_float_order)
        json_string(&facts, "float_order", device_orders[options->float_order]);
    doctor_tell_systems(&systems, heat->systems, heat->system_count);
    if (heat->system_count > 0)
        json_string(&facts, "systems", systems.data);
    buffer_free(&systems);
    json_close(&facts);
    buffer_format(
        out, "# A report of heat2mqtt doctor. Replay it with: heat2mqtt-sim --%s 4001 --replay FILE\n%s\n",
        kind == LINE_MODBUS_TCP ? "modbus-tcp" : "tcp", facts.data);
    buffer_free(&facts);
}

/* True when a check has failed. */
static bool tell_verdicts(const struct run *run, const struct meter_evidence *evidence, struct buffer *report)
{
    struct verdict verdicts[DOCTOR_CHECKS];
    struct buffer out = {0};
    bool has_failed = false;
    doctor_judge(evidence, verdicts);
    for (enum doctor_check check = 0; check < DOCTOR_CHECKS; check++) {
        (run->request->json ? append_json : append_text)(&out, check, &verdicts[check]);
        append_json(report, check, &verdicts[check]);
        has_failed = has_failed || verdicts[check].status == VERDICT_FAILED;
        buffer_free(&verdicts[check].message);
    }
    run_say(run, CONSOLE_OUTPUT, out.data);
    buffer_free(&out);
    return has_failed;
}

enum exit_status run_doctor(struct run *run)
{
    const enum line_kind kind = line_kind(run->meter->peer.line);
    struct visit visit = {.run = run, .meter = meter_new_twin(run->meter), .has_bus = true};
    struct error error = {0};
    struct meter_evidence *evidence = NULL;
    struct buffer report = {0};
    if (run->request->report)
        line_trace_thread(take_frame, &visit);
    if (connect_meter(&visit, &error) == STATUS_OK)
        evidence =
            doctor_gather(&(struct doctor_request){visit.meter, run->config, share_bus, &visit}, &error);
    line_trace_thread(NULL, NULL);
    if (run->leave_bus)
        run->leave_bus(run);

    append_head(&report, visit.meter, &run->config->heat, kind);
    const bool has_failed = evidence && tell_verdicts(run, evidence, &report);
    const enum exit_status status = error.status != STATUS_OK ? run_fail(run, &error)
                                    : has_failed              ? EXIT_FAILED
                                                              : EXIT_DONE;
    if (error.status != STATUS_OK)
        buffer_format(&report, "# The reading failed: %s\n", status_name(error.status));
    buffer_text(&report, buffer_string(&visit.frames));
    if (run->request->report)
        run_say(run, CONSOLE_REPORT, report.data);
    buffer_free(&report);
    buffer_free(&visit.frames);
    if (evidence)
        evidence_free(evidence);
    meter_free_twin(visit.meter);
    return status;
}
