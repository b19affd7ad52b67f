/* The latest callers that were turned away, for an installer to copy an id from. */
#include "modem_server.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"
#include "heat2mqtt/util/text.h"

#include <string.h>

/* Anyone on the internet can cause these lines. */
#define LOG_PERIOD_US (600 * US_PER_SECOND)
#define LINES_IN_PERIOD MODEM_MAX_STRANGERS

static struct stranger strangers[MODEM_MAX_STRANGERS];
static size_t count;

static void tell_log(const struct stranger *stranger)
{
    static int64_t period_ends_us;
    static unsigned lines;
    if (clock_now_us() > period_ends_us) {
        period_ends_us = clock_now_us() + LOG_PERIOD_US;
        lines = 0;
    }
    if (lines > LINES_IN_PERIOD)
        return;
    if (lines++ == LINES_IN_PERIOD)
        log_warning("more callers are turned away; for up to ten minutes only the diagnostics list them");
    else if (strcmp(stranger->reason, "bad_greeting") == 0)
        log_warning("%s: turned away a call from %s (bad_greeting); if it is yours, its type is not %s",
                    stranger->port, stranger->address, modem_kind_names[stranger->kind]);
    else
        log_warning("%s: turned away modem \"%s\" from %s (%s); if it is yours, %s", stranger->port,
                    stranger->id, stranger->address, stranger->reason,
                    strcmp(stranger->reason, "unknown_id") == 0 ? "add a bus with this id"
                                                                : "check its `password` and `allow`");
}

static void remove_at(size_t index)
{
    memmove(strangers + index, strangers + index + 1, (--count - index) * sizeof *strangers);
}

static bool is_same(const struct stranger *first, const struct stranger *second)
{
    return strcmp(first->port, second->port) == 0 && strcmp(first->id, second->id) == 0 &&
           strcmp(first->reason, second->reason) == 0 &&
           (*first->id || strcmp(first->address, second->address) == 0);
}

/* Port scanners name no id, and must not push out those who did. */
static size_t least_wanted(void)
{
    for (size_t i = count; i-- > 0;) {
        if (!*strangers[i].id)
            return i;
    }
    return count - 1;
}

void strangers_note(const struct caller *caller, const struct modem_bytes *id, const char *reason)
{
    struct stranger stranger = {
        .kind = caller->listener->kind, .reason = reason, .calls = 1, .last_utc = clock_utc()};
    char address[MODEM_ADDRESS_SIZE + 4];
    network_show(&caller->source, address);
    text_copy(stranger.address, sizeof stranger.address, address);
    text_copy(stranger.port, sizeof stranger.port, caller->listener->port);
    modem_show_bytes(stranger.kind, id, stranger.id);

    size_t index = 0;
    while (index < count && !is_same(&strangers[index], &stranger))
        index++;
    if (index < count) {
        stranger.calls += strangers[index].calls;
        remove_at(index);
    } else {
        tell_log(&stranger);
    }
    if (count == MODEM_MAX_STRANGERS)
        remove_at(least_wanted());
    memmove(strangers + 1, strangers, count++ * sizeof *strangers);
    strangers[0] = stranger;
}

void strangers_forget(const char *port, const struct modem_config *config)
{
    char id[MODEM_SHOWN_SIZE];
    modem_show_bytes(config->kind, &config->id, id);
    for (size_t i = count; i-- > 0;) {
        if (strcmp(strangers[i].port, port) == 0 && strcmp(strangers[i].id, id) == 0)
            remove_at(i);
    }
}

size_t modem_server_strangers(struct stranger out[MODEM_MAX_STRANGERS])
{
    pthread_mutex_lock(&modem_server_lock);
    const size_t copied = count;
    memcpy(out, strangers, copied * sizeof *out);
    pthread_mutex_unlock(&modem_server_lock);
    return copied;
}
