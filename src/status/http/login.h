/* HTTP Basic for the users of `access`. */
#pragma once

#include "../routes.h"

struct page_login;

/* NULL when that fails. Both `site` and `routes` must outlive it. */
struct page_login *page_login_new(struct event_base *base, struct site *site, struct routes *routes);
/* Refuses the request, or hands it to the routes once its password has been checked. */
void page_login_check(struct page_login *login, struct evhttp_request *request);
/* After the server's thread has ended, and before evhttp_free. */
void page_login_free(struct page_login *login);
