/* Finds the route of a request's path. */
#include "call.h"
#include "metrics.h"
#include "pages/pages.h"

#include "heat2mqtt/util/embedded.h"

#include <event2/bufferevent.h>

#include <string.h>

extern const struct embedded_file web_assets[];

/* NULL unless `path` begins so. */
static const char *after(const char *path, const char *beginning)
{
    return strncmp(path, beginning, strlen(beginning)) == 0 ? path + strlen(beginning) : NULL;
}

/* Another user's device is answered as one that does not exist. */
static enum call_turn answer_device(struct call *call, const char *path)
{
    char *below = arena_string(&call->arena, path);
    const char *id = strsep(&below, "/");
    const struct device_config *device = site_device(call->view.site, id, NULL);
    if (!device || !user_may_reach(call->view.user, device->id)) {
        call_complain_of_path(call);
        return CALL_ANSWERED;
    }
    call->view.device = device;
    return device_routes_answer(call, path + strlen(id));
}

static void answer_overview(struct call *call)
{
    struct error error;
    if (!query_check(&call->view, (const char *[]){"search", "group", "state", "page", NULL}))
        return;
    call->view.records = held_records_open(call->view.site->state_dir, &error);
    view_overview(&call->view);
}

static void answer_health(struct call *call)
{
    const struct view *view = &call->view;
    struct evbuffer *body = evhttp_request_get_output_buffer(call->request);
    call->type = TYPE_TEXT;
    if (!health_write(&call->routes->health, view->parts, view->site, view->user, body))
        call->code = HTTP_SERVUNAVAIL;
    if (!call_wants_body(call))
        evbuffer_drain(body, evbuffer_get_length(body));
    /* Thousands of offline meters would otherwise leave in pieces of 16 KiB, with a turn of the loop for
     * each. */
    struct evhttp_connection *connection = evhttp_request_get_connection(call->request);
    if (connection)
        bufferevent_set_max_single_write(evhttp_connection_get_bufferevent(connection), EV_SSIZE_MAX);
}

static void answer_at_once(struct call *call, const char *path)
{
    const struct view *view = &call->view;
    if (strcmp(path, "/") == 0) {
        answer_overview(call);
    } else if (strcmp(path, "/alerts") == 0) {
        if (query_check(view, (const char *[]){"type", "page", NULL}))
            view_alerts(view);
    } else if (strcmp(path, "/style.css") == 0) {
        call->type = "text/css";
        buffer_append(view->out, web_assets[0].bytes, web_assets[0].size);
    } else if (strcmp(path, "/metrics") == 0) {
        call->type = "text/plain; version=0.0.4; charset=utf-8";
        metrics_write(view->parts, view->site, view->user, view->out);
    } else if (strcmp(path, "/healthz") == 0) {
        answer_health(call);
    } else {
        call_complain_of_path(call);
    }
}

static enum call_turn answer_path(struct call *call, const char *path)
{
    if (after(path, "/device/"))
        return answer_device(call, after(path, "/device/"));
    if (strcmp(path, "/summary") == 0 || after(path, "/summary."))
        return summary_routes_answer(call, after(path, "/summary."));
    if (after(path, "/statements."))
        return binder_routes_answer(call, after(path, "/statements."));
    answer_at_once(call, path);
    return CALL_ANSWERED;
}

void routes_answer(struct routes *routes, struct evhttp_request *request, const struct user_config *user)
{
    const enum evhttp_cmd_type method = evhttp_request_get_command(request);
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));
    struct call *call = call_new(routes, request, user);
    if (method != EVHTTP_REQ_GET && method != EVHTTP_REQ_HEAD) {
        evhttp_add_header(evhttp_request_get_output_headers(request), "Allow", "GET, HEAD");
        complain(&call->view, HTTP_BADMETHOD, "The status page is read-only; send commands over MQTT.",
                 "Эта страница только для чтения; команды отправляют через MQTT.");
    } else if (answer_path(call, path && *path ? path : "/") == CALL_TAKEN) {
        return;
    }
    call_send(call);
    call_free(call);
}
