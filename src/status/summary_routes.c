/* The summary and the file of all statements. One thread answers every request, so they are made in slices
 * of time, between which the others are answered. */
#include "call.h"
#include "pages/pages.h"

#include "heat2mqtt/report/binder.h"
#include "heat2mqtt/util/clock.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>

#include <stdlib.h>

#define SLICE_US (20 * US_PER_MS)
#define MAX_SUMMARIES 4
#define MAX_SHEETS 500 /* each holds a descriptor, which the modems need too */

enum billing_product {
    PRODUCT_PAGE,
    PRODUCT_SUMMARY_FILE,
    PRODUCT_WORKBOOK,
    PRODUCT_PRINTOUT, /* sent slice by slice, as fast as the client takes it */
};

struct billing_job {
    struct call *call;
    enum billing_product product;
    enum statement_format format;
    const char *period, *ending; /* of the file's name */
    struct summary summary;
    struct binder *binder; /* NULL for a summary alone */
    struct event *timer;
};

static void free_job(struct billing_job *job)
{
    job->call->routes->summaries--;
    job->call->routes->workbooks -= job->product == PRODUCT_WORKBOOK;
    if (job->timer)
        event_free(job->timer);
    binder_free(job->binder);
    summary_free(&job->summary);
    call_free(job->call);
    free(job);
}

/* libevent leaves a request that is being answered to us when its client hangs up. */
static void on_close(struct evhttp_connection *connection, void *context)
{
    struct billing_job *job = context;
    (void)connection;
    if (!evhttp_request_get_connection(job->call->request))
        evhttp_request_free(job->call->request);
    free_job(job);
}

static void complain_of_failure(const struct view *view, const struct error *error)
{
    if (error->status == STATUS_FULL)
        complain(view, HTTP_BADREQUEST, error->text,
                 "В одну книгу помещается не больше 500 ведомостей. Выберите группу или возьмите файл для "
                 "печати.");
    else if (error->status == STATUS_INVALID)
        complain(view, HTTP_BADREQUEST, error->text, "Такой группы нет. Выберите её на странице сводки.");
    else
        complain_of_store(view, error);
}

/* The store's own words name its files. */
static void hide_failures(struct summary *summary)
{
    for (struct summary_row *row = summary->rows; row < summary->rows + summary->count; row++) {
        if (row->reason && (row->state == SUMMARY_FAILED || summary->store_trouble))
            row->reason = "the statement cannot be made";
    }
}

static void write_product(struct billing_job *job)
{
    const struct view *view = &job->call->view;
    const struct summary *summary = &job->summary;
    const int64_t month = summary->count > 0 ? summary->rows[0].month : TIME_UNKNOWN;
    struct error error;
    enum status status = STATUS_OK;
    if (!view_is_whole(view))
        hide_failures(&job->summary);
    if (job->product == PRODUCT_PAGE)
        view_summary(view, summary);
    else if (job->binder)
        status = binder_finish(job->binder, &error);
    else if (summary_write(summary, job->format, view->site->state_dir, view->out, &error) != STATUS_OK)
        status = summary_write(summary, job->format, NULL, view->out, &error); /* that disk takes no writes */
    if (status != STATUS_OK)
        complain_of_failure(view, &error);
    else if (job->format != STATEMENT_HTML)
        job->call->file_name =
            arena_format(view->arena, "%s.%s.%s.%s", view->site->id, job->binder ? "statements" : "summary",
                         job->period             ? job->period
                         : month == TIME_UNKNOWN ? "last"
                                                 : month_in_query(view, month),
                         job->ending);
}

static void work(struct evhttp_connection *connection, void *context);

/* False when there is nothing to send. */
static bool send_piece(struct billing_job *job)
{
    struct call *call = job->call;
    struct evbuffer *piece = evhttp_request_get_output_buffer(call->request);
    if (call->body.size == 0)
        return false;
    evbuffer_add(piece, call->body.data, call->body.size);
    buffer_clear(&call->body);
    evhttp_send_reply_chunk_with_cb(call->request, piece, work, job);
    return true;
}

static void finish(struct evhttp_connection *connection, struct billing_job *job)
{
    write_product(job);
    evhttp_connection_set_closecb(connection, NULL, NULL);
    if (job->product == PRODUCT_PRINTOUT) {
        send_piece(job);
        evhttp_send_reply_end(job->call->request);
    } else {
        call_send(job->call);
    }
    free_job(job);
}

static void work(struct evhttp_connection *connection, void *context)
{
    struct billing_job *job = context;
    const struct statement_taker taker = {binder_take, job->binder};
    const int64_t end_us = clock_now_us() + SLICE_US;
    while (clock_now_us() < end_us) {
        if (!summary_step(&job->summary, job->binder ? &taker : NULL)) {
            finish(connection, job);
            return;
        }
    }
    if (job->product != PRODUCT_PRINTOUT || !send_piece(job))
        evtimer_add(job->timer, &(struct timeval){0});
}

static void on_timer(evutil_socket_t descriptor, short what, void *context)
{
    struct billing_job *job = context;
    (void)descriptor;
    (void)what;
    work(evhttp_request_get_connection(job->call->request), job);
}

static enum status open_binder(struct billing_job *job, struct error *error)
{
    const struct view *view = &job->call->view;
    struct binder_request request = {&job->summary, job->format, view->site->state_dir, MAX_SHEETS,
                                     view->out};
    job->binder = binder_open(&request, error);
    request.scratch_dir = NULL;
    if (!job->binder)
        job->binder = binder_open(&request, error); /* that disk takes no writes */
    return job->binder ? STATUS_OK : error->status;
}

static bool prepare(struct billing_job *job)
{
    struct call *call = job->call;
    const struct view *view = &call->view;
    struct summary_request request = {
        .site = view->site, .group = query_text(view, "group"), .user = view->user};
    const bool binds = job->product == PRODUCT_WORKBOOK || job->product == PRODUCT_PRINTOUT;
    struct error error;
    if (!query_check(view, (const char *[]){"month", "from", "to", "group", "system",
                                            job->product == PRODUCT_PAGE ? "page"
                                            : binds                      ? "hourly"
                                                                         : NULL,
                                            NULL}) ||
        !call_choose_period(call, &request.each, &job->period))
        return false;
    if (call->routes->summaries > MAX_SUMMARIES || call->routes->workbooks > 1) {
        call_complain_of_crowd(call);
        return false;
    }
    request.each.system = query_text(view, "system");
    request.each.back_url = url_of_summary(view, "summary");
    if (summary_begin(&job->summary, &request, &error) != STATUS_OK ||
        (binds && open_binder(job, &error) != STATUS_OK)) {
        complain_of_failure(view, &error);
        return false;
    }
    return true;
}

static enum call_turn start(struct call *call, enum billing_product product, enum statement_format format,
                            const char *ending)
{
    struct evhttp_connection *connection = evhttp_request_get_connection(call->request);
    struct billing_job *job = memory_zeroed(1, sizeof *job);
    *job = (struct billing_job){.call = call, .product = product, .format = format, .ending = ending};
    job->timer = evtimer_new(evhttp_connection_get_base(connection), on_timer, job);
    call->routes->summaries++;
    call->routes->workbooks += product == PRODUCT_WORKBOOK;
    if (!job->timer)
        call_complain_of_crowd(call);
    if (!job->timer || !prepare(job) || !call_wants_body(call)) {
        call_send(call);
        free_job(job);
        return CALL_TAKEN;
    }
    /* The client has nothing more to say, and its silence must not time the connection out. */
    bufferevent_disable(evhttp_connection_get_bufferevent(connection), EV_READ);
    evhttp_connection_set_closecb(connection, on_close, job);
    if (product == PRODUCT_PRINTOUT) {
        call_add_headers(call);
        evhttp_send_reply_start(call->request, HTTP_OK, NULL);
    }
    work(connection, job);
    return CALL_TAKEN;
}

enum call_turn summary_routes_answer(struct call *call, const char *ending)
{
    enum statement_format format = STATEMENT_HTML;
    if (ending && !call_choose_format(call, ending, &format))
        return CALL_ANSWERED;
    return start(call, ending ? PRODUCT_SUMMARY_FILE : PRODUCT_PAGE, format, ending);
}

enum call_turn binder_routes_answer(struct call *call, const char *ending)
{
    enum statement_format format = STATEMENT_HTML;
    if (call_choose_format(call, ending, &format) && (format == STATEMENT_HTML || format == STATEMENT_XLSX))
        return start(call, format == STATEMENT_HTML ? PRODUCT_PRINTOUT : PRODUCT_WORKBOOK, format, ending);
    call_complain_of_path(call);
    return CALL_ANSWERED;
}
