/* One device's routes: its page, history, statements and archives. */
#include "archive_range.h"
#include "call.h"
#include "download.h"
#include "pages/pages.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define MAX_DOWNLOADS 4

static bool choose_revision(const struct view *view, struct statement_request *request)
{
    const char *text = query_text(view, "revision");
    if (!text)
        return true;
    const bool is_number = strlen(text) < sizeof "999999999" && !text[strspn(text, "0123456789")];
    request->revision = is_number ? (uint32_t)strtoul(text, NULL, 10) : 0;
    return (request->revision > 0 && !request->hourly && request->period != STATEMENT_DAYS) ||
           complain(view, HTTP_BADREQUEST,
                    "Choose revision=1 or a higher number, of a month and without hourly.",
                    "Номер редакции должен быть от 1; редакции есть только у ведомости за месяц по суткам.");
}

static const char *why_in_russian(const struct statement *statement, const struct device_config *device,
                                  const struct error *error)
{
    if (!model_counts_heat(device->meter.model))
        return "Этот прибор не считает тепло, поэтому ведомости у него нет.";
    if (error->status == STATUS_INVALID)
        return "У прибора нет такой системы, или тепло в ней не считается.";
    if (statement->request.revision > 0)
        return "Такая редакция ведомости не выдавалась или повреждена.";
    return statement->lacks_data
               ? "В хранилище нет записей этого прибора за выбранное время."
               : "Ведомость не удалось составить: нужные записи повреждены или не читаются.";
}

static void write_statement(struct call *call, const struct statement_request *request,
                            enum statement_format format, const char *period, const char *ending)
{
    const struct view *view = &call->view;
    struct statement statement;
    struct error error;
    enum status status = statement_make(view->records, request, &statement, &error);
    statement.request.back_url = url_of_device(view, view->device, "");
    if (status == STATUS_OK &&
        statement_write(&statement, format, view->site->state_dir, view->out, &error) != STATUS_OK)
        status = statement_write(&statement, format, NULL, view->out, &error); /* that disk takes no writes */
    if (statement.lacks_data) /* no wait brings the records of a device that counts no heat */
        statement_check_device(view->device, &error);
    if (status != STATUS_OK)
        complain(view, error.status == STATUS_INVALID ? HTTP_BADREQUEST : HTTP_NOTFOUND, error.text,
                 why_in_russian(&statement, view->device, &error));
    else if (format != STATEMENT_HTML)
        call->file_name = arena_format(
            view->arena, "%s.%s.%s%s.%s", request->id, statement.system.name,
            period ? period : month_in_query(view, statement.request.first),
            request->revision > 0 ? arena_format(view->arena, ".revision-%" PRIu32, request->revision)
            : request->hourly     ? ".hourly"
                                  : "",
            ending);
    statement_free(&statement);
}

static void answer_statement(struct call *call, const char *ending)
{
    const struct view *view = &call->view;
    struct statement_request request = {
        .id = view->device->id, .device = view->device, .system = query_text(view, "system")};
    enum statement_format format = STATEMENT_HTML;
    const char *period = NULL;
    if (call_choose_format(call, ending, &format) &&
        query_check(view, (const char *[]){"month", "from", "to", "system", "hourly", "revision", NULL}) &&
        call_choose_period(call, &request, &period) && choose_revision(view, &request))
        write_statement(call, &request, format, period, ending);
}

static enum call_turn start_download(struct call *call, const struct download_request *wanted,
                                     const char *range, const char *ending)
{
    if (call->routes->downloads >= MAX_DOWNLOADS) {
        call_complain_of_crowd(call);
        return CALL_ANSWERED;
    }
    call->type = wanted->format == RECORDS_JSON_LINES ? "application/x-ndjson" : TYPE_CSV;
    call->file_name =
        arena_format(&call->arena, "%s.%s%s.%s", wanted->device, wanted->archive->name, range, ending);
    if (!call_wants_body(call))
        return CALL_ANSWERED;
    call_add_headers(call);
    download_start(call->request, call->view.records, wanted, &call->routes->downloads);
    call->view.records = NULL;
    call_free(call);
    return CALL_TAKEN;
}

static enum call_turn answer_archive(struct call *call, const char *file)
{
    const struct view *view = &call->view;
    char *ending = arena_string(&call->arena, file);
    const struct archive *archive = model_archive(view->device->meter.model, strsep(&ending, "."));
    const bool is_csv = ending && strcmp(ending, "csv") == 0;
    const enum record_format csv = view->language == LANGUAGE_RU ? RECORDS_CSV_SEMICOLON : RECORDS_CSV;
    struct download_request wanted = {.device = view->device->id,
                                      .archive = archive,
                                      .format = is_csv ? csv : RECORDS_JSON_LINES,
                                      .zone = view->device->meter.zone,
                                      .names_units = query_flag(view, "units")};
    const char *range = NULL;
    if (!archive || !ending || (!is_csv && strcmp(ending, "jsonl") != 0))
        call_complain_of_path(call);
    else if (query_check(view, (const char *[]){"from", "to", "billing", "units", NULL}) &&
             archive_range_choose(view, &wanted, &range))
        return start_download(call, &wanted, range, ending);
    return CALL_ANSWERED;
}

enum call_turn device_routes_answer(struct call *call, const char *below)
{
    const struct view *view = &call->view;
    struct error error;
    /* A connection of its own, so that nothing here waits for the buses or makes them wait. */
    call->view.records = held_records_open(view->site->state_dir, &error);
    if (!*below) {
        if (query_check(view, (const char *[]){"search", NULL}))
            view_device(view);
    } else if (!view->records) {
        complain_of_store(view, &error);
    } else if (strncmp(below, "/archive/", strlen("/archive/")) == 0) {
        return answer_archive(call, below + strlen("/archive/"));
    } else if (strncmp(below, "/statement.", strlen("/statement.")) == 0) {
        answer_statement(call, below + strlen("/statement."));
    } else if (strcmp(below, "/history") != 0) {
        call_complain_of_path(call);
    } else if (query_check(view, (const char *[]){"day", "month", "system", NULL})) {
        view_history(view);
    }
    return CALL_ANSWERED;
}
