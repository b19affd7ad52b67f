/* The status server's routes. */
#include "routes.h"

#include "download.h"
#include "heat2mqtt/report/statement.h"
#include "heat2mqtt/util/embedded.h"
#include "metrics.h"
#include "pages/view.h"

#include <event2/buffer.h>
#include <event2/keyvalq_struct.h>

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define MAX_DOWNLOADS 4
#define MAX_SEGMENTS 4
#define PAGE_POLICY "default-src 'none'; style-src 'self'; img-src data:"
#define STATEMENT_POLICY "default-src 'none'; style-src 'unsafe-inline'"

extern const struct embedded_file web_assets[];

static const char html_type[] = "text/html; charset=utf-8";
static const char text_type[] = "text/plain; charset=utf-8";
static const char csv_type[] = "text/csv; charset=utf-8";

struct call {
    struct routes *routes;
    struct evhttp_request *request;
    struct view view;
    cJSON *diagnostics;
    const char *segments[MAX_SEGMENTS + 1]; /* of the path; NULL after the last */
    int code;
    const char *type, *policy;
    struct download_request download; /* its archive is NULL unless one is to start */
    struct arena arena;
};

static void refuse(struct call *call, int code, const char *text)
{
    call->code = code;
    call->type = text_type;
    buffer_clear(call->view.out);
    buffer_format(call->view.out, "%s\n", text);
}

static void refuse_path(struct call *call)
{
    refuse(
        call, HTTP_NOTFOUND,
        "No such page. There are /, /metrics, /healthz, /device/ID, and below it history, statement.html and "
        "archive/NAME.csv.");
}

static void add_header(const struct call *call, const char *name, const char *value)
{
    evhttp_add_header(evhttp_request_get_output_headers(call->request), name, value);
}

static void offer_as_file(struct call *call, const char *device, const char *name, const char *ending)
{
    add_header(call, "Content-Disposition",
               arena_format(&call->arena, "attachment; filename=\"%s.%s.%s\"", device, name, ending));
}

static void load_diagnostics(struct call *call)
{
    struct buffer text = {0};
    diagnostics_write(call->view.parts, call->view.site, &text);
    call->view.diagnostics = call->diagnostics = cJSON_Parse(buffer_string(&text));
    buffer_free(&text);
}

/* A connection of its own, so that nothing here waits for the buses or makes them wait. */
static bool open_records(struct call *call, struct error *error)
{
    call->view.records = held_records_open(call->view.site->state_dir, error);
    return call->view.records != NULL;
}

static enum status write_statement(struct call *call, const struct statement_request *request,
                                   enum statement_format format, const char *ending, struct error *error)
{
    struct statement statement;
    enum status status = statement_make(call->view.records, request, &statement, error);
    if (status == STATUS_OK &&
        statement_write(&statement, format, call->view.site->state_dir, call->view.out, error) != STATUS_OK)
        status =
            statement_write(&statement, format, NULL, call->view.out, error); /* that disk takes no writes */
    if (status == STATUS_OK && format != STATEMENT_HTML) {
        const struct date date = date_from_wall(statement.request.first);
        offer_as_file(
            call, request->device->id,
            arena_format(&call->arena, "%s.%04d-%02d", statement.system.name, date.year, date.month), ending);
    }
    statement_free(&statement);
    return status;
}

static bool read_revision(const char *text, uint32_t *revision)
{
    const bool is_number = strlen(text) < sizeof "999999999" && !text[strspn(text, "0123456789")];
    *revision = is_number ? (uint32_t)strtoul(text, NULL, 10) : 0;
    return *revision > 0;
}

static void answer_statement(struct call *call, const struct device_config *device, const char *ending)
{
    static const char *const types[] = {
        [STATEMENT_TEXT] = text_type,
        [STATEMENT_JSON] = "application/json",
        [STATEMENT_CSV] = csv_type,
        [STATEMENT_CSV_SEMICOLON] = csv_type,
        [STATEMENT_HTML] = html_type,
        [STATEMENT_XLSX] = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"};
    const char *month = query_text(&call->view, "month");
    const char *hourly = query_text(&call->view, "hourly");
    const char *revision = query_text(&call->view, "revision");
    const bool is_last = !month || strcmp(month, "last") == 0;
    struct statement_request request = {.id = device->id,
                                        .device = device,
                                        .system = query_text(&call->view, "system"),
                                        .period = is_last ? STATEMENT_LAST_MONTH : STATEMENT_MONTH,
                                        .hourly = hourly && strcmp(hourly, "0") != 0,
                                        .language = call->view.language};
    enum statement_format format = STATEMENT_HTML;
    struct error error;
    if (!statement_format_of(ending, &format)) {
        refuse_path(call);
        return;
    }
    format = format == STATEMENT_CSV && request.language == LANGUAGE_RU ? STATEMENT_CSV_SEMICOLON : format;
    call->type = types[format];
    call->policy = STATEMENT_POLICY;
    if (!is_last && !month_parse(month, &request.first))
        refuse(call, HTTP_BADREQUEST, "Choose month=2026-11, or month=last.");
    else if (revision && (!read_revision(revision, &request.revision) || request.hourly))
        refuse(call, HTTP_BADREQUEST, "Choose revision=1 or a higher number, without hourly.");
    else if (write_statement(call, &request, format, ending, &error) != STATUS_OK)
        refuse(call, error.status == STATUS_INVALID ? HTTP_BADREQUEST : HTTP_NOTFOUND, error.text);
}

static void answer_archive(struct call *call, const struct device_config *device, const char *file)
{
    char *ending = arena_string(&call->arena, file);
    const struct archive *archive = model_archive(device->meter.model, strsep(&ending, "."));
    const char *from = query_text(&call->view, "from"), *to = query_text(&call->view, "to");
    const bool is_csv = ending && strcmp(ending, "csv") == 0;
    const enum record_format csv = call->view.language == LANGUAGE_RU ? RECORDS_CSV_SEMICOLON : RECORDS_CSV;
    struct download_request wanted = {device->id, archive,   is_csv ? csv : RECORDS_JSON_LINES,
                                      INT64_MIN,  INT64_MAX, device->meter.zone};
    if (!archive || !ending || (!is_csv && strcmp(ending, "jsonl") != 0)) {
        refuse_path(call);
    } else if ((from && !time_parse(from, device->meter.zone, &wanted.from_utc)) ||
               (to && !time_parse_end(to, device->meter.zone, &wanted.to_utc))) {
        refuse(call, HTTP_BADREQUEST, "Write from and to as 2026-11-05 or 2026-11-05T08:00.");
    } else if (call->routes->downloads >= MAX_DOWNLOADS) {
        refuse(call, HTTP_SERVUNAVAIL, "Too many downloads are under way; try again when one has ended.");
    } else {
        call->type = is_csv ? csv_type : "application/x-ndjson";
        call->download = wanted;
        offer_as_file(call, device->id, archive->name, ending);
    }
}

static void answer_device(struct call *call, const struct device_config *device, const char *const *below)
{
    struct error error;
    const bool has_records = open_records(call, &error);
    call->view.root = below[0] ? "../../" : "../";
    if (!below[0]) {
        load_diagnostics(call);
        view_device(&call->view, device);
    } else if (!has_records) {
        refuse(call, HTTP_SERVUNAVAIL, error.text);
    } else if (below[1] && strcmp(below[0], "archive") == 0) {
        answer_archive(call, device, below[1]);
    } else if (!below[1] && strncmp(below[0], "statement.", strlen("statement.")) == 0) {
        answer_statement(call, device, below[0] + strlen("statement."));
    } else if (!below[1] && strcmp(below[0], "history") == 0) {
        load_diagnostics(call);
        if (view_history(&call->view, device, &error) != STATUS_OK)
            refuse(call, error.status == STATUS_INVALID ? HTTP_BADREQUEST : HTTP_SERVUNAVAIL, error.text);
    } else {
        refuse_path(call);
    }
}

/* NULL unless the path is /device/ID, with up to two segments more. */
static const struct device_config *find_device(struct call *call, const char *path)
{
    char *rest = arena_string(&call->arena, path + (*path == '/'));
    for (size_t i = 0; i < MAX_SEGMENTS; i++)
        call->segments[i] = strsep(&rest, "/");
    const bool fits = !rest && call->segments[1] && strcmp(call->segments[0], "device") == 0;
    return fits ? site_device(call->view.site, call->segments[1], NULL) : NULL;
}

static void answer_path(struct call *call, const char *path)
{
    const struct device_config *device = find_device(call, path);
    struct error error;
    if (device) {
        answer_device(call, device, call->segments + 2);
    } else if (strcmp(path, "/") == 0) {
        load_diagnostics(call);
        open_records(call, &error);
        view_overview(&call->view);
    } else if (strcmp(path, "/style.css") == 0) {
        call->type = "text/css";
        buffer_append(call->view.out, web_assets[0].bytes, web_assets[0].size);
    } else if (strcmp(path, "/metrics") == 0) {
        call->type = "text/plain; version=0.0.4; charset=utf-8";
        metrics_write(call->view.parts, call->view.site, call->view.user, call->view.out);
    } else if (strcmp(path, "/healthz") == 0) {
        call->type = text_type;
        if (!health_write(&call->routes->health, call->view.parts, call->view.site, call->view.user,
                          call->view.out))
            call->code = HTTP_SERVUNAVAIL;
    } else {
        refuse_path(call);
    }
}

/* The link's, else the browser's first choice, else the site's. */
static enum language choose_language(const struct call *call)
{
    const char *const wishes[] = {
        query_text(&call->view, "lang"),
        evhttp_find_header(evhttp_request_get_input_headers(call->request), "Accept-Language")};
    for (size_t i = 0; i < COUNT_OF(wishes); i++) {
        for (enum language language = 0; wishes[i] && language_names[language]; language++) {
            if (strncasecmp(wishes[i], language_names[language], 2) == 0)
                return language;
        }
    }
    return call->view.site->heat.statement.language;
}

static void send_answer(struct call *call, bool with_body)
{
    add_header(call, "Content-Type", call->type);
    add_header(call, "Cache-Control", "no-store");
    add_header(call, "X-Content-Type-Options", "nosniff");
    add_header(call, "Content-Security-Policy", call->policy);
    /* One answer a connection: a client that asks without reading cannot pile answers up. */
    add_header(call, "Connection", "close");
    if (with_body && call->download.archive) {
        download_start(call->request, call->view.records, &call->download, &call->routes->downloads);
        return;
    }
    held_records_close(call->view.records);
    if (with_body)
        evbuffer_add(evhttp_request_get_output_buffer(call->request), buffer_string(call->view.out),
                     call->view.out->size);
    evhttp_send_reply(call->request, call->code, NULL, NULL);
}

void routes_answer(struct routes *routes, struct evhttp_request *request, const struct user_config *user)
{
    const enum evhttp_cmd_type method = evhttp_request_get_command(request);
    const struct evhttp_uri *uri = evhttp_request_get_evhttp_uri(request);
    const char *path = evhttp_uri_get_path(uri);
    struct buffer body = {0};
    struct evkeyvalq query;
    evhttp_parse_query_str(evhttp_uri_get_query(uri), &query); /* a malformed one is left empty */
    struct call call = {.routes = routes,
                        .request = request,
                        .view = {.parts = routes->parts,
                                 .site = routes->site,
                                 .user = user,
                                 .query = &query,
                                 .root = "./",
                                 .out = &body},
                        .code = HTTP_OK,
                        .type = html_type,
                        .policy = PAGE_POLICY};
    call.view.language = choose_language(&call);
    if (method == EVHTTP_REQ_GET || method == EVHTTP_REQ_HEAD) {
        answer_path(&call, path && *path ? path : "/");
    } else {
        add_header(&call, "Allow", "GET, HEAD");
        refuse(&call, HTTP_BADMETHOD, "The status page is read-only; send commands over MQTT.");
    }
    send_answer(&call, method != EVHTTP_REQ_HEAD);
    evhttp_clear_headers(&query);
    cJSON_Delete(call.diagnostics);
    arena_free(&call.arena);
    buffer_free(&body);
}
