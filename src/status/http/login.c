/* A request waits while the password gate hashes on its own thread, so a flood of guesses holds up nobody who
 * has logged in already. */
#include "login.h"

#include "heat2mqtt/command/password_gate.h"
#include "heat2mqtt/util/clock.h"

#include <event2/buffer.h>
#include <event2/event.h>
#include <openssl/evp.h>

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define MAX_CREDENTIALS 1536 /* bytes of name and password */
#define REQUEST_MEMORY 65536 /* with TLS; so those that wait can take only half of the connections */
#define WARNING_PERIOD_US (10 * US_PER_SECOND)
#define STATUS_UNAUTHORIZED 401
#define STATUS_TOO_MANY_REQUESTS 429

struct visitor {
    struct visitor *next;
    struct evhttp_request *request;
    enum password_verdict verdict;
    const struct user_config *user;
    char credentials[MAX_CREDENTIALS + 1];
};

struct page_login {
    struct site *site;
    login_handler admit;
    void *context;
    struct password_gate *gate;
    int wake_descriptor;
    struct event *wake_event;
    int64_t next_warning_us;

    pthread_mutex_t mutex;
    struct visitor *judged; /* those that have a verdict */
};

/* The text is in both languages, so that it tells nothing of the site. */
static void refuse(struct evhttp_request *request, int code)
{
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    const bool is_wrong = code == STATUS_UNAUTHORIZED;
    const char *text = is_wrong
                           ? "Log in with the name and password that the gateway's operator gave you.\n"
                             "Войдите с именем и паролем, которые выдал оператор шлюза.\n"
                           : "Too many logins have failed; try again in a few seconds.\n"
                             "Слишком много неудачных попыток входа; повторите через несколько секунд.\n";
    if (is_wrong)
        evhttp_add_header(headers, "WWW-Authenticate", "Basic realm=\"heat2mqtt\", charset=\"UTF-8\"");
    else
        evhttp_add_header(headers, "Retry-After", "3");
    evhttp_add_header(headers, "Content-Type", "text/plain; charset=utf-8");
    evhttp_add_header(headers, "Cache-Control", "no-store");
    evhttp_add_header(headers, "Connection", "close");
    if (evhttp_request_get_command(request) != EVHTTP_REQ_HEAD)
        evbuffer_add(evhttp_request_get_output_buffer(request), text, strlen(text));
    evhttp_send_reply(request, code, is_wrong ? "Unauthorized" : "Too Many Requests", NULL);
}

/* The name is left out, because people type their password there by mistake. */
static void warn_of_failure(struct page_login *login, struct evhttp_connection *connection)
{
    const int64_t now = clock_now_us();
    char *address = NULL;
    uint16_t port = 0;
    if (now < login->next_warning_us)
        return;
    login->next_warning_us = now + WARNING_PERIOD_US;
    evhttp_connection_get_peer(connection, &address, &port);
    log_warning("status page: a login from %s has failed", address);
}

static void answer(struct page_login *login, const struct visitor *visitor)
{
    struct evhttp_connection *connection = evhttp_request_get_connection(visitor->request);
    if (!connection) { /* the client has gone, and libevent leaves its request to us */
        evhttp_request_free(visitor->request);
    } else if (visitor->verdict == PASSWORD_RIGHT) {
        login->admit(login->context, visitor->request, visitor->user);
    } else {
        warn_of_failure(login, connection);
        refuse(visitor->request,
               visitor->verdict == PASSWORD_WRONG ? STATUS_UNAUTHORIZED : STATUS_TOO_MANY_REQUESTS);
    }
}

static struct visitor *take_judged(struct page_login *login)
{
    pthread_mutex_lock(&login->mutex);
    struct visitor *first = login->judged;
    login->judged = NULL;
    pthread_mutex_unlock(&login->mutex);
    return first;
}

/* Gives the next one. */
static struct visitor *forget(struct visitor *visitor)
{
    struct visitor *next = visitor->next;
    explicit_bzero(visitor->credentials, sizeof visitor->credentials);
    free(visitor);
    return next;
}

static void on_wake(evutil_socket_t descriptor, short what, void *context)
{
    (void)what;
    eventfd_t count = 0;
    eventfd_read(descriptor, &count);
    for (struct visitor *visitor = take_judged(context); visitor; visitor = forget(visitor))
        answer(context, visitor);
}

static void on_verdict(void *context, void *subject, enum password_verdict verdict,
                       const struct user_config *user)
{
    struct page_login *login = context;
    struct visitor *visitor = subject;
    visitor->verdict = verdict;
    visitor->user = user;
    pthread_mutex_lock(&login->mutex);
    visitor->next = login->judged;
    login->judged = visitor;
    pthread_mutex_unlock(&login->mutex);
    eventfd_write(login->wake_descriptor, 1);
}

/* Leaves the name in `text`, and gives the password that follows it; NULL when the header has none. */
static const char *decode_basic(const char *header, char text[MAX_CREDENTIALS + 1])
{
    static const char scheme[] = "Basic ";
    if (!header || strncasecmp(header, scheme, strlen(scheme)) != 0)
        return NULL;
    const char *encoded = header + strlen(scheme) + strspn(header + strlen(scheme), " ");
    const size_t length = strlen(encoded), digits = strcspn(encoded, "=");
    if (length > (size_t)MAX_CREDENTIALS / 3 * 4 ||
        EVP_DecodeBlock((uint8_t *)text, (const uint8_t *)encoded, (int)length) < 0 ||
        strlen(text) != digits * 3 / 4) /* a NUL would cut the password short */
        return NULL;
    char *password = text;
    strsep(&password, ":");
    return password;
}

void page_login_check(struct page_login *login, struct evhttp_request *request)
{
    struct visitor *visitor = memory_zeroed(1, sizeof *visitor);
    const char *header = evhttp_find_header(evhttp_request_get_input_headers(request), "Authorization");
    const char *password = decode_basic(header, visitor->credentials);
    visitor->request = request;
    if (!password) {
        forget(visitor);
        refuse(request, STATUS_UNAUTHORIZED);
        return;
    }
    password_gate_check(login->gate, login->site,
                        &(struct password_claim){visitor->credentials, password, visitor, REQUEST_MEMORY});
}

struct page_login *page_login_new(struct event_base *base, struct site *site, login_handler admit,
                                  void *context)
{
    struct page_login *login = memory_zeroed(1, sizeof *login);
    login->site = site;
    login->admit = admit;
    login->context = context;
    login->gate = password_gate_new(on_verdict, login);
    pthread_mutex_init(&login->mutex, NULL);
    login->wake_descriptor = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (login->wake_descriptor >= 0)
        login->wake_event = event_new(base, login->wake_descriptor, EV_READ | EV_PERSIST, on_wake, login);
    if (login->wake_event && event_add(login->wake_event, NULL) == 0)
        return login;
    page_login_free(login);
    return NULL;
}

void page_login_free(struct page_login *login)
{
    if (!login)
        return;
    password_gate_stop(login->gate);
    password_gate_free(login->gate);
    /* Nothing is sent any more. The reply only gives the request back to libevent, which frees it. */
    for (struct visitor *visitor = take_judged(login); visitor; visitor = forget(visitor))
        evhttp_send_reply(visitor->request, HTTP_SERVUNAVAIL, NULL, NULL);
    if (login->wake_event)
        event_free(login->wake_event);
    if (login->wake_descriptor >= 0)
        close(login->wake_descriptor);
    pthread_mutex_destroy(&login->mutex);
    free(login);
}
