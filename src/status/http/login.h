/* HTTP Basic for the users of `access`. */
#pragma once

#include "heat2mqtt/config/site.h"

#include <event2/http.h>

typedef void (*login_handler)(void *context, struct evhttp_request *request, const struct user_config *user);

struct page_login;

/* NULL when that fails. `site` must outlive it. */
struct page_login *page_login_new(struct event_base *base, struct site *site, login_handler admit,
                                  void *context);
/* Refuses the request, or hands it to `admit` once its password has been checked. */
void page_login_check(struct page_login *login, struct evhttp_request *request);
/* After the server's thread has ended, and before evhttp_free. */
void page_login_free(struct page_login *login);
