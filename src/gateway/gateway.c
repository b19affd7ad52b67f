/* Starts, reloads and stops the gateway's parts. */
#include "heat2mqtt/gateway/gateway.h"

#include "heat2mqtt/alerts/alerts.h"
#include "heat2mqtt/console/server.h"
#include "heat2mqtt/report/month_closer.h"
#include "heat2mqtt/report/past.h"
#include "heat2mqtt/status/diagnostics.h"
#include "heat2mqtt/status/server.h"
#include "heat2mqtt/store/forecast.h"
#include "heat2mqtt/util/clock.h"
#include "notify.h"

#include <malloc.h>
#include <signal.h>
#include <string.h>
#include <sys/resource.h>

#define EXIT_CANNOT_RUN 1
#define EXIT_BAD_CONFIGURATION 2
#define REBUILD_PATIENCE_US 120000000
#define FIRST_DIAGNOSTICS_US (5 * US_PER_SECOND)

struct gateway {
    const char *config_path;
    struct site *site;
    struct gateway_parts parts;
    struct web_server *web;
    struct month_closer *month_closer;
    struct console_server *console;
};

/* Must run before any thread starts, so that all inherit the mask and only the main loop sees signals. */
static void prepare_process(sigset_t *signals)
{
    sigemptyset(signals);
    sigaddset(signals, SIGTERM);
    sigaddset(signals, SIGINT);
    sigaddset(signals, SIGHUP);
    pthread_sigmask(SIG_BLOCK, signals, NULL);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* a file-size limit is a full disk, not a reason to die */
#ifdef M_ARENA_MAX
    mallopt(M_ARENA_MAX, 1); /* a heap for each bus would cost more memory than the buses */
#endif
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
    publisher_prepare_process();
}

static void on_clock_measured(void *context, struct device *device, int64_t wall, double drift)
{
    const struct gateway *gateway = context;
    commands_clock_measured(gateway->parts.commands, device, wall, drift);
}

static void on_evidence(void *context, struct device *device, enum evidence evidence)
{
    const struct gateway *gateway = context;
    alerts_judge(gateway->parts.alerts, device, evidence);
}

static bool is_catching_up(void *poller, const char *device_id, bool with_hours)
{
    return poller_is_catching_up(poller, device_id, with_hours);
}

static void start_month_closer(struct gateway *gateway)
{
    const struct gateway_parts *parts = &gateway->parts;
    gateway->month_closer = month_closer_start(
        gateway->site, (struct closer_services){parts->store, parts->cache, is_catching_up, parts->poller});
}

/* Metering goes on without the page. */
static void restart_status_page(struct gateway *gateway)
{
    struct site *site = gateway->site;
    struct error error;
    web_stop(gateway->web);
    gateway->web = site->web.enabled ? web_start(&gateway->parts, site, &error) : NULL;
    if (gateway->web)
        log_info("status page on %s port %u", site->web.address, site->web.port);
    else if (site->web.enabled)
        log_error("%s", error.text);
}

/* Metering goes on without the console, too. */
static void offer_console(struct gateway *gateway)
{
    const struct gateway_parts *parts = &gateway->parts;
    const struct console_services services = {parts->poller, parts->store, parts->commands, parts};
    struct error error;
    if (gateway->console)
        console_server_reload(gateway->console, gateway->site);
    else
        gateway->console = console_server_start(&services, gateway->site, &error);
    if (!gateway->console)
        log_warning("%s", error.text);
}

static bool is_told_to_stop(void)
{
    sigset_t pending;
    return sigpending(&pending) == 0 && (sigismember(&pending, SIGTERM) || sigismember(&pending, SIGINT));
}

/* An upgrade of the store can take minutes, before READY=1 or while every bus waits. */
static bool on_store_rebuilding(const char *progress)
{
    char state[2 * ERROR_TEXT_SIZE];
    snprintf(state, sizeof state, "WATCHDOG=1\nEXTEND_TIMEOUT_USEC=%d\nSTATUS=%s", REBUILD_PATIENCE_US,
             progress);
    notify_service_manager(state);
    return !is_told_to_stop();
}

static void log_warnings(const struct site *site)
{
    for (size_t i = 0; i < site->warning_count; i++)
        log_warning("%s", site->warnings[i]);
}

static void tell_store_of_site(const struct gateway *gateway, const struct site *site)
{
    struct error warning;
    if (!store_fits(site, &warning))
        log_warning("%s", warning.text);
    /* A fault of the disk is logged where it is found. */
    past_note_site(gateway->parts.store, site, &warning);
}

static bool start(struct gateway *gateway, struct error *error)
{
    struct gateway_parts *parts = &gateway->parts;
    struct site *site = gateway->site;
    parts->started_us = clock_now_us();
    store_watch_rebuilds(on_store_rebuilding);
    parts->store = store_open(site->state_dir, store_limits_of(site), error);
    if (!parts->store)
        return false;
    tell_store_of_site(gateway, site);
    parts->cache = live_cache_new();
    parts->poller = poller_new(
        &(struct poller_services){parts->cache, parts->store, on_clock_measured, on_evidence, gateway},
        error);
    parts->publisher = parts->poller ? publisher_new(site, parts->cache, parts->store, error) : NULL;
    if (!parts->publisher) {
        poller_free(parts->poller);
        live_cache_free(parts->cache);
        store_close(parts->store);
        return false;
    }
    parts->alerts = alerts_new(parts->cache, parts->store, site->state_dir);
    parts->commands = commands_new(site, parts->store, parts->publisher, parts->poller);
    poller_apply(parts->poller, site);
    alerts_apply(parts->alerts, site);
    offer_console(gateway);
    publisher_start(parts->publisher, commands_receive, parts->commands);
    start_month_closer(gateway);
    restart_status_page(gateway);
    return true;
}

static void stop(struct gateway *gateway)
{
    const struct gateway_parts *parts = &gateway->parts;
    web_stop(gateway->web);
    month_closer_stop(gateway->month_closer);
    commands_stop(parts->commands);
    poller_stop(parts->poller);
    console_server_stop(gateway->console);
    publisher_stop(parts->publisher);
    commands_free(parts->commands);
    poller_free(parts->poller);
    alerts_free(parts->alerts);
    live_cache_free(parts->cache);
    store_close(parts->store);
}

static struct site *load_successor(const struct gateway *gateway, struct error *error)
{
    struct site *site = site_load(gateway->config_path, error);
    if (!site)
        return NULL;
    const struct site *running = gateway->site;
    const char *key = strcmp(site->id, running->id) != 0                 ? "id"
                      : strcmp(site->state_dir, running->state_dir) != 0 ? "state_dir"
                                                                         : NULL;
    if (key) {
        error_set(error, STATUS_INVALID, "%s: gateway.%s has changed, which takes a restart",
                  gateway->config_path, key);
        site_release(site);
        return NULL;
    }
    return site;
}

static void reload(struct gateway *gateway)
{
    const struct gateway_parts *parts = &gateway->parts;
    struct error error;
    struct site *site = load_successor(gateway, &error);
    if (!site) {
        log_error("not reloaded, the old configuration stays in effect: %s", error.text);
        return;
    }
    log_set_level(site->log_level);
    log_warnings(site);
    month_closer_stop(gateway->month_closer);
    store_set_limits(parts->store, store_limits_of(site));
    tell_store_of_site(gateway, site);
    commands_reload(parts->commands, site);
    poller_apply(parts->poller, site);
    alerts_apply(parts->alerts, site);
    publisher_reload(parts->publisher, site);
    site_release(gateway->site);
    gateway->site = site;
    offer_console(gateway);
    start_month_closer(gateway);
    restart_status_page(gateway);
    log_info("reloaded %s", gateway->config_path);
}

static void post_diagnostics(const struct gateway *gateway)
{
    struct buffer payload = {0};
    diagnostics_write(&gateway->parts, gateway->site, &payload);
    live_cache_post_diagnostics(gateway->parts.cache, &payload);
    buffer_free(&payload);
}

/* A backfill or a reload leaves free holes in the heap, which glibc would keep resident. */
static void return_free_memory(void)
{
#ifdef __GLIBC__
    malloc_trim(0);
#endif
}

/* The signal's number, or a negative one when the deadline came first. */
static int wait_for_signal(const sigset_t *signals, int64_t deadline_us)
{
    const int64_t now = clock_now_us();
    const int64_t wait = deadline_us > now ? deadline_us - now : 0;
    const struct timespec timeout = {.tv_sec = (time_t)(wait / US_PER_SECOND),
                                     .tv_nsec = (long)(wait % US_PER_SECOND * 1000)};
    return sigtimedwait(signals, NULL, &timeout);
}

static int64_t diagnostics_period(const struct site *site)
{
    return (int64_t)(site->diagnostics_interval * (double)US_PER_SECOND);
}

static void serve(struct gateway *gateway, const sigset_t *signals)
{
    const int64_t watchdog_period = notify_watchdog_period_us();
    int64_t watchdog_due = watchdog_period ? 0 : CLOCK_NEVER;
    int64_t diagnostics_due =
        clock_now_us() + earlier(FIRST_DIAGNOSTICS_US, diagnostics_period(gateway->site));
    int64_t alerts_due = 0;
    notify_service_manager("READY=1");
    for (;;) {
        const int number =
            wait_for_signal(signals, earlier(earlier(watchdog_due, diagnostics_due), alerts_due));
        if (number == SIGTERM || number == SIGINT)
            return;
        if (number == SIGHUP) {
            notify_service_manager("RELOADING=1");
            reload(gateway);
            notify_service_manager("READY=1");
        }
        const int64_t now = clock_now_us();
        if (now >= alerts_due || number == SIGHUP)
            alerts_due = alerts_pass_time(gateway->parts.alerts, gateway->site);
        if (now >= diagnostics_due) {
            store_tidy(gateway->parts.store);
            post_diagnostics(gateway);
            return_free_memory();
        }
        diagnostics_due = earlier(now >= diagnostics_due ? CLOCK_NEVER : diagnostics_due,
                                  now + diagnostics_period(gateway->site));
        if (now >= watchdog_due) {
            if (poller_is_alive(gateway->parts.poller))
                notify_service_manager("WATCHDOG=1");
            watchdog_due = now + watchdog_period;
        }
    }
}

int gateway_run(const char *config_path)
{
    sigset_t signals;
    prepare_process(&signals);
    struct error error;
    struct gateway gateway = {.config_path = config_path, .site = site_load(config_path, &error)};
    if (!gateway.site) {
        fprintf(stderr, "heat2mqtt: %s\n", error.text);
        return EXIT_BAD_CONFIGURATION;
    }
    log_set_level(gateway.site->log_level);
    log_info("heat2mqtt %s starts as gateway %s", HEAT2MQTT_VERSION, gateway.site->id);
    log_warnings(gateway.site);
    const bool started = start(&gateway, &error);
    const bool has_failed = !started && !is_told_to_stop();
    if (started) {
        serve(&gateway, &signals);
        notify_service_manager("STOPPING=1");
        stop(&gateway);
        log_info("stopped");
    } else {
        log_line(has_failed ? LOG_LEVEL_ERROR : LOG_LEVEL_INFO, "%s", error.text);
    }
    site_release(gateway.site);
    return has_failed ? EXIT_CANNOT_RUN : 0;
}
