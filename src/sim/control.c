/* The control channel: one JSON object a line on stdin, one JSON reply each on stdout. */
#include "core.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define COMMAND_MAX 65536

static void print_reply(cJSON *reply)
{
    char *text = cJSON_PrintUnformatted(reply);
    puts(text ? text : "{\"ok\":false,\"error\":\"out of memory\"}");
    fflush(stdout);
    cJSON_free(text);
    cJSON_Delete(reply);
}

void control_announce(const Site *site)
{
    cJSON *reply = cJSON_CreateObject();
    cJSON_AddTrueToObject(reply, "ready");
    cJSON *lines = cJSON_AddArrayToObject(reply, "lines");
    size_t number = 0;
    for (size_t i = 0; i < site->line_count; i++) {
        const Line *line = site->lines[i];
        cJSON *entry = cJSON_CreateObject();
        cJSON_AddItemToArray(lines, entry);
        cJSON_AddStringToObject(entry, "port", line->port);
        if (line->modem)
            modem_announce(line->modem, entry);
        cJSON *meters = cJSON_AddArrayToObject(entry, "meters");
        for (size_t k = 0; k < line->meter_count; k++) {
            cJSON *meter = cJSON_CreateObject();
            cJSON_AddItemToArray(meters, meter);
            cJSON_AddNumberToObject(meter, "meter", (double)number++);
            cJSON_AddStringToObject(meter, "model", line->meters[k]->type->name);
            cJSON_AddNumberToObject(meter, "address", line->meters[k]->address);
            cJSON_AddNumberToObject(meter, "serial", line->meters[k]->serial);
        }
    }
    print_reply(reply);
}

/* "meter" is a number, counted from 0 over all lines, or a model's name. */
static SimMeter *chosen_meter(const Site *site, const cJSON *args)
{
    const char *model = sim_arg_text(args, "meter", NULL);
    double number = sim_arg_number(args, "meter", 0);
    for (size_t i = 0; i < site->meter_count; i++)
        if (model ? strcmp(site->meters[i]->type->name, model) == 0 : (double)i == number)
            return site->meters[i];
    fail("no such meter: there are %zu, numbered from 0", site->meter_count);
    return NULL;
}

static void unplug(Line *line, const cJSON *args)
{
    const char *mode = sim_arg_text(args, "mode", "refused");
    if (strcmp(mode, "refused") == 0)
        line_unplug(line, UNPLUGGED_REFUSED);
    else if (strcmp(mode, "closed") == 0)
        line_unplug(line, UNPLUGGED_CLOSED);
    else if (strcmp(mode, "half_open") == 0)
        line_unplug(line, UNPLUGGED_HALF_OPEN);
    else
        fail("\"mode\" must be refused, closed or half_open");
}

static void report_line(const Line *line, cJSON *reply)
{
    cJSON_AddNumberToObject(reply, "bytes_in", (double)line->bytes_in);
    cJSON_AddNumberToObject(reply, "bytes_out", (double)line->bytes_out);
    cJSON_AddNumberToObject(reply, "replies", (double)line->replies);
    cJSON_AddNumberToObject(reply, "connections", (double)line->connections);
    cJSON_AddNumberToObject(reply, "faults", (double)line->strikes);
    if (line->modem)
        modem_report(line->modem, reply);
    if (line->shortest_gap_ns != NEVER)
        cJSON_AddNumberToObject(reply, "shortest_gap_ms", (double)line->shortest_gap_ns / 1e6);
}

static bool control_line(Line *line, const SimMeter *meter, const char *op, const cJSON *args, cJSON *reply)
{
    if (strcmp(op, "fault") == 0)
        fault_set(line, meter, args);
    else if (strcmp(op, "clear_faults") == 0)
        line->fault_count = 0;
    else if (strcmp(op, "unplug") == 0)
        unplug(line, args);
    else if (strcmp(op, "replug") == 0)
        line_plug(line);
    else if (strcmp(op, "stats") == 0)
        report_line(line, reply);
    else
        return false;
    return true;
}

static void dispatch(Site *site, const cJSON *args, cJSON *reply)
{
    const char *op = sim_arg_text(args, "op", NULL);
    if (!op) {
        fail("give one JSON object a line, such as {\"op\":\"append\",\"archive\":\"hourly\"}");
        return;
    }
    if (strcmp(op, "redial") == 0) {
        for (size_t i = 0; i < site->line_count; i++)
            if (site->lines[i]->modem)
                line_hang_up(site->lines[i]);
        return;
    }
    SimMeter *meter = has_arg(args, "meter") ? chosen_meter(site, args) : NULL;
    Line *line =
        meter ? meter->line : site->lines[arg_integer(args, "line", 0, 0, (int64_t)site->line_count - 1)];
    if (failure())
        return;
    line->event_ns = monotonic_ns();
    if (!control_line(line, meter, op, args, reply)) {
        meter = meter ? meter : line->meter_count ? line->meters[0] : NULL;
        if (!meter || !control_meter(meter, op, args, reply))
            fail("there is no operation \"%s\" here: docs/simulator.md lists them", op);
    }
    wire_run(line);
}

static void run_command(Site *site, const char *text, size_t length)
{
    cJSON *args = cJSON_ParseWithLength(text, length);
    cJSON *reply = cJSON_CreateObject();
    clear_failure();
    if (length == COMMAND_MAX)
        fail("a command must be shorter than %d bytes", COMMAND_MAX);
    else
        dispatch(site, args, reply);
    cJSON_AddBoolToObject(reply, "ok", !failure());
    if (failure())
        cJSON_AddStringToObject(reply, "error", failure());
    print_reply(reply);
    cJSON_Delete(args);
}

bool control_read(Site *site)
{
    static char command[COMMAND_MAX];
    static size_t length;
    char bytes[4096];
    ssize_t count = read(STDIN_FILENO, bytes, sizeof bytes);
    if (count < 0 && (errno == EAGAIN || errno == EINTR))
        return true;
    bool ended = count <= 0;
    if (ended) {
        bytes[0] = '\n';
        count = 1;
    }
    for (ssize_t i = 0; i < count; i++) {
        if (bytes[i] == '\n' && length) {
            run_command(site, command, length);
            length = 0;
        } else if (bytes[i] != '\n' && length < COMMAND_MAX) {
            command[length++] = bytes[i];
        }
    }
    return !ended;
}
