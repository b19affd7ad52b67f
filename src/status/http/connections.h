/* The status page's connections, plain or over TLS, within a limit that libevent 2.1 lacks. */
#pragma once

#include <event2/http.h>
#include <openssl/ssl.h>

struct page_connections;

/* Makes every connection of `http` from now on. `tls` is NULL for plain HTTP. NULL when that fails. */
struct page_connections *page_connections_new(struct event_base *base, struct evhttp *http, SSL_CTX *tls);
/* After evhttp_free. */
void page_connections_free(struct page_connections *connections);
/* Notes that the request is being answered, so that its connection is the last to make room for others. */
void page_connections_admit(struct page_connections *connections, struct evhttp_request *request);
/* Has a TLS connection end in good order once the answer to this request is sent. */
void page_connection_end_after(struct evhttp_request *request);
