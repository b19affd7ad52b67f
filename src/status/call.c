/* What all routes share: the language, formats, periods, headers and refusals. */
#include "call.h"

#include "pages/pages.h"

#include <event2/buffer.h>

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define TYPE_HTML "text/html; charset=utf-8"
#define PAGE_POLICY "default-src 'none'; style-src 'self'; img-src data:"
#define STATEMENT_POLICY "default-src 'none'; style-src 'unsafe-inline'"

static const char *header_of(const struct call *call, const char *name)
{
    return evhttp_find_header(evhttp_request_get_input_headers(call->request), name);
}

/* The link's, else the browser's first choice. */
static enum language wished_language(const struct call *call, enum language otherwise)
{
    const char *const wishes[] = {query_text(&call->view, "lang"), header_of(call, "Accept-Language")};
    for (size_t i = 0; i < COUNT_OF(wishes); i++) {
        for (enum language language = 0; wishes[i] && language_names[language]; language++) {
            if (strncasecmp(wishes[i], language_names[language], 2) == 0)
                return language;
        }
    }
    return otherwise;
}

/* Links are relative, so that a reverse proxy may put the page under any path. */
static const char *way_to_root(const char *path, struct arena *arena)
{
    struct buffer way = {0};
    for (const char *at = path && *path ? path + 1 : ""; (at = strchr(at, '/')); at++)
        buffer_text(&way, "../");
    const char *root = arena_string(arena, way.size > 0 ? way.data : "./");
    buffer_free(&way);
    return root;
}

struct call *call_new(struct routes *routes, struct evhttp_request *request, const struct user_config *user)
{
    const struct evhttp_uri *uri = evhttp_request_get_evhttp_uri(request);
    struct call *call = memory_zeroed(1, sizeof *call);
    *call = (struct call){
        .routes = routes, .request = request, .code = HTTP_OK, .type = TYPE_HTML, .policy = PAGE_POLICY};
    call->view = (struct view){.parts = routes->parts,
                               .site = routes->site,
                               .user = user,
                               .query = query_parse(evhttp_uri_get_query(uri), &call->arena),
                               .out = &call->body,
                               .arena = &call->arena,
                               .complaint = &call->complaint};
    call->view.root = way_to_root(evhttp_uri_get_path(uri), &call->arena);
    call->view.language = wished_language(call, routes->site->heat.statement.language);
    return call;
}

bool call_wants_body(const struct call *call)
{
    return evhttp_request_get_command(call->request) != EVHTTP_REQ_HEAD;
}

void call_complain_of_path(const struct call *call)
{
    complain(
        &call->view, HTTP_NOTFOUND,
        "No such page. There are /, /alerts, /summary, /metrics, /healthz, /device/ID, and below it history, "
        "statement.html and archive/NAME.csv.",
        "Такой страницы или такого прибора нет. Проверьте адрес или выберите прибор из списка.");
}

void call_complain_of_crowd(const struct call *call)
{
    complain(&call->view, HTTP_SERVUNAVAIL, "Too many downloads are under way; try again when one has ended.",
             "Сейчас идёт слишком много выгрузок. Повторите, когда одна из них закончится.");
}

bool call_choose_format(struct call *call, const char *ending, enum statement_format *format)
{
    static const char *const types[] = {
        [STATEMENT_TEXT] = TYPE_TEXT,
        [STATEMENT_JSON] = "application/json",
        [STATEMENT_CSV] = TYPE_CSV,
        [STATEMENT_CSV_SEMICOLON] = TYPE_CSV,
        [STATEMENT_HTML] = TYPE_HTML,
        [STATEMENT_XLSX] = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"};
    if (!statement_format_of(ending, format)) {
        call_complain_of_path(call);
        return false;
    }
    if (*format == STATEMENT_CSV && call->view.language == LANGUAGE_RU)
        *format = STATEMENT_CSV_SEMICOLON;
    call->type = types[*format];
    call->policy = STATEMENT_POLICY;
    return true;
}

static bool choose_days(const struct view *view, struct statement_request *request, const char **name)
{
    const char *from = query_text(view, "from"), *to = query_text(view, "to");
    if (!from || !to || query_text(view, "month") || !day_parse(from, &request->first) ||
        !day_parse(to, &request->last) || request->last < request->first ||
        request->last - request->first >= SERIES_MAX_DAYS * SECONDS_PER_DAY)
        return complain(view, HTTP_BADREQUEST,
                        "Choose either a month, or both days in their order: from=2026-11-05&to=2026-11-20.",
                        "Выберите либо месяц, либо первый и последний день: from=2026-11-05&to=2026-11-20.");
    request->period = STATEMENT_DAYS;
    *name = arena_format(view->arena, "%s_%s", day_in_query(view, request->first),
                         day_in_query(view, request->last));
    return true;
}

bool call_choose_period(struct call *call, struct statement_request *request, const char **name)
{
    const struct view *view = &call->view;
    const char *month = query_text(view, "month");
    request->language = view->language;
    request->hourly = query_flag(view, "hourly");
    if (query_text(view, "from") || query_text(view, "to"))
        return choose_days(view, request, name);
    request->period = !month || strcmp(month, "last") == 0 ? STATEMENT_LAST_MONTH : STATEMENT_MONTH;
    if (request->period == STATEMENT_MONTH && !month_parse(month, &request->first))
        return complain(view, HTTP_BADREQUEST, "Choose month=2026-11, or month=last.",
                        "Укажите месяц в таком виде: month=2026-11.");
    *name = request->period == STATEMENT_MONTH ? month_in_query(view, request->first) : NULL;
    return true;
}

void call_add_headers(const struct call *call)
{
    struct evkeyvalq *headers = evhttp_request_get_output_headers(call->request);
    evhttp_add_header(headers, "Content-Type", call->type);
    evhttp_add_header(headers, "Cache-Control", "no-store");
    evhttp_add_header(headers, "X-Content-Type-Options", "nosniff");
    evhttp_add_header(headers, "Content-Security-Policy", call->policy);
    if (call->file_name)
        evhttp_add_header(headers, "Content-Disposition",
                          arena_format(call->view.arena, "attachment; filename=\"%s\"", call->file_name));
    /* One answer a connection: a client that asks without reading cannot pile answers up. */
    evhttp_add_header(headers, "Connection", "close");
}

/* A program gets a line of text, which is English unless it asks for Russian. */
static void write_complaint(struct call *call)
{
    const char *accepted = header_of(call, "Accept");
    const bool is_browser = accepted && strstr(accepted, "text/html");
    const bool is_russian = wished_language(call, LANGUAGE_EN) == LANGUAGE_RU;
    call->code = call->complaint.code;
    call->type = is_browser ? TYPE_HTML : TYPE_TEXT;
    call->policy = PAGE_POLICY;
    call->file_name = NULL;
    buffer_clear(&call->body);
    if (is_browser)
        view_complaint(&call->view);
    else
        buffer_format(&call->body, "%s\n", is_russian ? call->complaint.russian : call->complaint.english);
}

void call_send(struct call *call)
{
    if (call->complaint.code != 0)
        write_complaint(call);
    call_add_headers(call);
    if (call_wants_body(call))
        evbuffer_add(evhttp_request_get_output_buffer(call->request), buffer_string(&call->body),
                     call->body.size);
    evhttp_send_reply(call->request, call->code, NULL, NULL);
}

void call_free(struct call *call)
{
    held_records_close(call->view.records);
    arena_free(&call->arena);
    buffer_free(&call->body);
    free(call);
}
