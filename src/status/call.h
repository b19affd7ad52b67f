/* One request on its way through the routes, and its answer. */
#pragma once

#include "pages/view.h"
#include "routes.h"

#include "heat2mqtt/report/statement.h"

#define TYPE_TEXT "text/plain; charset=utf-8"
#define TYPE_CSV "text/csv; charset=utf-8"

struct call {
    struct routes *routes;
    struct evhttp_request *request;
    struct view view;
    int code;
    const char *type, *policy;
    const char *file_name; /* under which it is offered for saving; or NULL */
    struct complaint complaint;
    struct buffer body;
    struct arena arena;
};

/* What a route has done with its call. */
enum call_turn {
    CALL_ANSWERED, /* it has a body or a complaint, and is to be sent */
    CALL_TAKEN,    /* the route sends and frees it */
};

struct call *call_new(struct routes *routes, struct evhttp_request *request, const struct user_config *user);
bool call_wants_body(const struct call *call);
/* Finds a format by a file's ending, and gives the answer its type. Complains of an unknown one. */
bool call_choose_format(struct call *call, const char *ending, enum statement_format *format);
/* Reads `month`, or `from` and `to`, and `hourly`. `name` says the period in the name of a file; it is NULL
 * for the last month. */
bool call_choose_period(struct call *call, struct statement_request *request, const char **name);
void call_complain_of_path(const struct call *call);
void call_complain_of_crowd(const struct call *call);
/* For an answer that is sent in pieces. */
void call_add_headers(const struct call *call);
/* The complaint if there is one, and otherwise the body. */
void call_send(struct call *call);
void call_free(struct call *call);

/* Below /device/ID; `below` is "" for that page itself. */
enum call_turn device_routes_answer(struct call *call, const char *below);
/* /summary, with a NULL ending, and its files. */
enum call_turn summary_routes_answer(struct call *call, const char *ending);
/* /statements.xlsx and /statements.html. */
enum call_turn binder_routes_answer(struct call *call, const char *ending);
