/* Finds ETR-02M regulators on a bus and gives them addresses. */
#include "etr_discovery.h"

#include "etr_frame.h"
#include "heat2mqtt/meter/meter.h"
#include "heat2mqtt/util/clock.h"

#include <string.h>

#define ANY_DIGIT 0xFF
#define SERIAL_OFFSET 2 /* in the body of Q and N */
#define MAX_DEAD_ENDS 8
#define MIN_WAIT_MS 60
#define WAIT_FACTOR 4

/* A depth-first search of the serial numbers' prefixes. */
struct walk {
    const struct bus_search *search;
    struct peer peer;
    uint8_t mask[ETR_SERIAL_DIGITS];
    size_t units, dead_ends;
};

static struct peer broadcast_peer(const struct bus_search *search)
{
    return (struct peer){
        .line = search->line,
        .settings = search->settings,
        .protocol = &etr_wire,
        .address.number = ETR_BROADCAST,
        .timeout_ms = search->timeout_ms,
        .quiet_after_foreign_ms = ETR_RESET_MS,
    };
}

static enum status call_by_serial(const struct bus_search *search, uint8_t verb, struct etr_unit *unit,
                                  struct error *error)
{
    struct peer peer = broadcast_peer(search);
    peer.retries = 1;
    struct etr_call call = {
        .command = 'N',
        .body = {verb, verb == 'S' ? unit->address : 0},
        .echoed = {SERIAL_OFFSET, ETR_SERIAL_DIGITS},
        .is_write = verb == 'S',
    };
    memcpy(call.body + SERIAL_OFFSET, unit->serial, ETR_SERIAL_DIGITS);
    const enum status status = etr_call(&peer, &call, error);
    if (status == STATUS_OK)
        unit->address = call.reply[1];
    return status;
}

static enum status find_address(const struct bus_search *search, struct etr_unit *unit, struct error *error)
{
    return call_by_serial(search, 'G', unit, error);
}

enum status etr_assign_address(const struct bus_search *search, const struct etr_unit *unit,
                               struct error *error)
{
    struct etr_unit now = *unit;
    enum status status = call_by_serial(search, 'S', &now, error);
    if (status == STATUS_OK || status == STATUS_TIMEOUT || status == STATUS_BAD_REPLY)
        status = find_address(search, &now, error);
    if (status == STATUS_OK && now.address != unit->address)
        return error_set(error, STATUS_FAILED,
                         "ETR-02M %s kept address %u; its settings may be closed by the sealed switch",
                         unit->serial, now.address);
    return status;
}

static enum frame_verdict match_presence(const void *context, const uint8_t *bytes, size_t available,
                                         size_t *size)
{
    (void)context;
    (void)available;
    *size = 1;
    return bytes[0] == 0 ? FRAME_REPLY : FRAME_NO;
}

/* Whether any unit's serial number fits the mask. */
static enum status ask(struct walk *walk, bool *answered, struct error *error)
{
    uint8_t body[ETR_BODY_SIZE] = {0};
    uint8_t request[ETR_FRAME_SIZE];
    uint8_t reply[1];
    memcpy(body + SERIAL_OFFSET, walk->mask, ETR_SERIAL_DIGITS);
    etr_frame(ETR_BROADCAST, 'Q', body, request);
    struct exchange exchange = {
        .request = request,
        .request_size = sizeof request,
        .match = match_presence,
        .reply = reply,
        .reply_capacity = sizeof reply,
    };
    const enum status status = peer_exchange(&walk->peer, &exchange, error);
    *answered = status == STATUS_OK;
    if (status == STATUS_TIMEOUT || status == STATUS_BAD_REPLY)
        return STATUS_OK;
    if (status != STATUS_OK)
        return status;
    /* The other units have taken the answer for the start of a request. */
    if (line_pause(walk->peer.line, walk->peer.replied_us + ETR_RESET_MS * US_PER_MS) != STATUS_OK)
        return error_set(error, STATUS_CANCELLED, "the search was cancelled");
    return STATUS_OK;
}

static enum status report_unit(struct walk *walk, struct error *error)
{
    struct etr_unit unit = {0};
    memcpy(unit.serial, walk->mask, ETR_SERIAL_DIGITS);
    const enum status status = find_address(walk->search, &unit, error);
    if (status != STATUS_OK)
        return status == STATUS_TIMEOUT || status == STATUS_BAD_REPLY ? STATUS_OK : status;
    walk->units++;
    walk->search->found(walk->search->context, (struct address){.number = unit.address}, unit.serial);
    return STATUS_OK;
}

/* An answer that leads to no unit was noise, or a late answer to the question before. */
static enum status note_dead_end(struct walk *walk, struct error *error)
{
    const uint32_t longer = 2 * walk->peer.timeout_ms;
    walk->peer.timeout_ms = longer < walk->search->timeout_ms ? longer : walk->search->timeout_ms;
    if (++walk->dead_ends <= MAX_DEAD_ENDS)
        return STATUS_OK;
    return error_set(error, STATUS_BAD_REPLY,
                     "the line is too noisy to search by serial number; check wiring and baud rate");
}

/* Some unit's serial number starts with the first `known` digits of the mask. */
static enum status extend(struct walk *walk, size_t known, struct error *error)
{
    walk->search->progress(walk->search->context, "digits of an ETR-02M's serial number", (uint32_t)known,
                           ETR_SERIAL_DIGITS);
    if (known == ETR_SERIAL_DIGITS)
        return report_unit(walk, error);

    enum status status = STATUS_OK;
    bool led_to_unit[10] = {false};
    const size_t units_before = walk->units, dead_ends_before = walk->dead_ends;
    for (size_t question = 0; question < 20 && status == STATUS_OK; question++) {
        const size_t digit = question % 10, units = walk->units;
        if (question == 10 && units > units_before && walk->dead_ends == dead_ends_before)
            break; /* a second round is only for when the first went astray */
        bool answered = false;
        walk->mask[known] = (uint8_t)('0' + digit);
        if (!led_to_unit[digit])
            status = ask(walk, &answered, error);
        if (status != STATUS_OK || !answered)
            continue;
        status = extend(walk, known + 1, error);
        led_to_unit[digit] = walk->units > units;
        if (status == STATUS_OK && !led_to_unit[digit])
            status = note_dead_end(walk, error);
    }
    walk->mask[known] = ANY_DIGIT;
    return status;
}

enum status etr_discover(const struct bus_search *search, struct error *error)
{
    struct walk walk = {.search = search, .peer = broadcast_peer(search)};
    memset(walk.mask, ANY_DIGIT, sizeof walk.mask);
    bool answered = false;
    const enum status status = ask(&walk, &answered, error);
    if (status != STATUS_OK || !answered)
        return status;

    /* Nine questions in ten get no answer, so wait only a few times as long as this one took. */
    const int64_t wait_ms =
        MIN_WAIT_MS + WAIT_FACTOR * (walk.peer.replied_us - walk.peer.sent_us) / US_PER_MS;
    if (wait_ms < walk.peer.timeout_ms)
        walk.peer.timeout_ms = (uint32_t)wait_ms;
    return extend(&walk, 0, error);
}

static bool is_serial(const char *text)
{
    return strlen(text) == ETR_SERIAL_DIGITS && strspn(text, "0123456789") == ETR_SERIAL_DIGITS;
}

static struct bus_search search_of(const struct meter *meter)
{
    return (struct bus_search){
        .line = meter->peer.line, .settings = meter->peer.settings, .timeout_ms = meter->peer.timeout_ms};
}

static enum status find_unit(struct meter *meter, const char *serial, struct address *present,
                             struct error *error)
{
    const struct bus_search search = search_of(meter);
    struct etr_unit unit = {0};
    memcpy(unit.serial, serial, ETR_SERIAL_DIGITS);
    const enum status status = find_address(&search, &unit, error);
    *present = (struct address){.number = unit.address};
    return status;
}

static enum status assign(struct meter *meter, const char *serial, struct error *error)
{
    const struct bus_search search = search_of(meter);
    struct etr_unit unit = {.address = (uint8_t)meter->peer.address.number};
    memcpy(unit.serial, serial, ETR_SERIAL_DIGITS);
    return etr_assign_address(&search, &unit, error);
}

const struct address_assigner etr_assigner = {
    .kind = "ETR-02M",
    .serial_form = "all 8 digits of the regulator's number, such as 01000027",
    .is_serial = is_serial,
    .find = find_unit,
    .assign = assign,
};
