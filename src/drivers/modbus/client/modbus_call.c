/* One Modbus call: retries, staying in step with a device that answers late, and exceptions. */
#include "modbus_fence.h"
#include "modbus_frame.h"

#include "heat2mqtt/protocol/attempt.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/memory.h"

/* Each answered exchange takes a request off the list, so a few always do. */
#define MAX_ROUNDS 24
/* After so many in a row, the device may be one that answers only the request itself. */
#define MAX_IGNORED_FENCES 2
#define READ_REQUEST_SIZE 5
#define NO_ROUTE 10
#define NO_ANSWER 11
/* On top of two round trips, for the true reply to follow a copy of the one before. */
#define COPY_SLACK_US (50 * US_PER_MS)

static bool is_exception(const struct modbus_call *call)
{
    return (call->reply[0] & MODBUS_EXCEPTION_FLAG) != 0;
}

/* A long exception has a code for each half of its request, and 0 for a half that went well. */
static uint8_t exception_of(const struct modbus_call *call)
{
    return call->reply[call->reply[1] == 0 && call->reply_size > 2 ? 2 : 1];
}

static enum status explain_exception(const struct peer *peer, uint8_t function, struct error *error)
{
    const struct modbus_state *state = modbus_state(peer);
    static const struct meaning {
        enum status status;
        const char *text;
    } meanings[] = {
        [1] = {STATUS_REFUSED, "it has no such function; check the model"},
        [2] = {STATUS_NO_ADDRESS, "it has no such register"},
        [3] = {STATUS_REFUSED, "it does not take this value or length"},
        [4] = {STATUS_REFUSED, "it failed to carry out the request"},
        [5] = {STATUS_BUSY, "it is still at work"},
        [6] = {STATUS_BUSY, "it is busy"},
        [NO_ROUTE] = {STATUS_TIMEOUT, "the converter has no route to this address; check its settings"},
        [NO_ANSWER] = {STATUS_TIMEOUT,
                       "the converter got no reply; check the meter's power, wiring and address"},
    };
    struct meaning meaning = {STATUS_REFUSED, "it refused the request"};
    if (state->exception < COUNT_OF(meanings) && meanings[state->exception].text)
        meaning = meanings[state->exception];
    return error_set(error, meaning.status, "exception %u to function %u at address %s: %s", state->exception,
                     function, peer_address(peer).text, meaning.text);
}

static enum status take_exception(struct peer *peer, const struct modbus_call *call, struct error *error)
{
    peer->has_error_reply = true;
    modbus_state(peer)->exception = exception_of(call);
    return explain_exception(peer, call->request[0], error);
}

/* A converter's word that the device has not answered, which it still may. */
static bool is_no_answer(const struct modbus_call *call)
{
    return is_exception(call) && (exception_of(call) == NO_ROUTE || exception_of(call) == NO_ANSWER);
}

static struct owed_reply describe(const struct modbus_call *call)
{
    /* A write cannot be asked again, so not even an exception to it may be in doubt. */
    struct owed_reply owed = owed_describe(call->request, call->request_size, call->request[0],
                                           call->is_write ? 0 : call->expected_size);
    owed.outdated = call->is_write;
    owed.answer = bytes_hash(BYTES_HASH_START, call->reply, call->reply_size);
    return owed;
}

/* Neighbouring blocks are often blank alike, which is worth no wait on a line that has been orderly. */
static bool is_worth_doubting(const struct peer *peer, const struct modbus_call *call)
{
    if (line_kind(peer->line) == LINE_MODBUS_TCP || call->is_write || is_exception(call))
        return false;
    const bool is_blank = bytes_all(call->reply + 2, call->reply_size - 2, 0) ||
                          bytes_all(call->reply + 2, call->reply_size - 2, 0xFF);
    return !is_blank || wire_of(peer->line)->stats.foreign_frames > 0;
}

/* A reply that equals the one to the request before may be that one, sent twice. The true one then follows.
 */
static enum status rule_out_copy(struct peer *peer, const struct modbus_call *call, bool *is_certain,
                                 struct error *error)
{
    struct modbus_state *state = modbus_state(peer);
    const struct owed_reply request = describe(call);
    const bool is_same = request.answer == state->last_answer && request.question != state->last_question;
    const int64_t wait_us = 2 * peer->last_trip_us + COPY_SLACK_US;
    state->last_answer = request.answer;
    state->last_question = request.question;
    peer->last_trip_us = peer->replied_us - peer->sent_us;
    if (!*is_certain || !is_same || !is_worth_doubting(peer, call))
        return STATUS_OK;
    *is_certain = !peer->reply_was_followed;
    const enum status status = *is_certain ? peer_hear_out(peer, wait_us, is_certain, error) : STATUS_OK;
    if (!*is_certain) {
        owed_sent(&state->owed, &request, false);
        owed_outdate(&state->owed);
    }
    return status == STATUS_LINE_DOWN ? STATUS_OK : status;
}

/* One attempt, entered among the replies owed. *is_certain: the reply cannot be a late one to another
 * request. A transaction id does not prove that: a converter puts it on whatever its serial side hears next.
 */
static enum status ask(struct peer *peer, struct modbus_call *call, bool *is_certain, struct error *error)
{
    struct modbus_state *state = modbus_state(peer);
    const int64_t sent_before = peer->sent_us;
    enum status status = modbus_attempt(peer, call, error);
    *is_certain = true;
    peer->has_error_reply = false;
    if (status == STATUS_OK && is_no_answer(call))
        status = take_exception(peer, call, error);
    /* Many Modbus TCP servers close after each reply, and leave nothing behind. */
    if ((status == STATUS_LINE_DOWN && line_kind(peer->line) == LINE_MODBUS_TCP) ||
        (status != STATUS_OK && peer->sent_us == sent_before))
        return status;
    const struct owed_reply request = describe(call);
    if (call->is_write)
        owed_outdate(&state->owed);
    owed_sent(&state->owed, &request, status == STATUS_OK);
    if (status != STATUS_OK)
        return status;
    *is_certain = owed_heard(&state->owed, &request, is_exception(call) ? 0 : call->reply_size);
    return rule_out_copy(peer, call, is_certain, error);
}

static void prepare_read(struct modbus_call *call, uint8_t *request, struct register_span span)
{
    request[0] = span.function;
    bytes_put_be16(request + 1, span.address);
    bytes_put_be16(request + 3, span.count);
    *call = (struct modbus_call){
        .request = request, .request_size = READ_REQUEST_SIZE, .expected_size = span_reply_size(span)};
}

static bool reads_registers(const struct modbus_call *call)
{
    return call->request_size == READ_REQUEST_SIZE &&
           (call->request[0] == MODBUS_READ_HOLDING || call->request[0] == MODBUS_READ_INPUT);
}

static struct register_span span_of(const struct modbus_call *call)
{
    return (struct register_span){call->request[0], bytes_be16(call->request + 1),
                                  bytes_be16(call->request + 3)};
}

static void note_opening(struct peer *peer)
{
    struct modbus_state *state = modbus_state(peer);
    const struct wire *wire = wire_of(peer->line);
    if (state->opens == wire->stats.opens || line_kind(peer->line) == LINE_MODBUS_TCP)
        return;
    owed_renew(&state->owed, wire->opened_us);
    if (state->takeovers != wire->takeovers && !wire->trusts_first_reply)
        owed_inherit(&state->owed, wire->opened_us);
    state->opens = wire->stats.opens;
    state->takeovers = wire->takeovers;
}

/* Whether an exchange must come first: to get back in step, or to learn whether the line echoes, without
 * which the echo of a function 5 or 6 write would pass for its acknowledgement. */
static bool needs_fence(struct peer *peer, const struct modbus_call *call)
{
    struct modbus_state *state = modbus_state(peer);
    if (modbus_repeats_request(call->request[0]) && wire_of(peer->line)->echo == ECHO_UNKNOWN)
        return true;
    if (state->owed.count == 0)
        return false;
    owed_expire(&state->owed);
    const struct owed_reply request = describe(call);
    return owed_confuses(&state->owed, &request);
}

static bool find_fence(const struct peer *peer, const struct modbus_call *call, struct register_span *fence)
{
    const struct owed_reply wanted = describe(call);
    /* A write cannot do without one, even if its model reads nothing at all. */
    *fence = (struct register_span){MODBUS_READ_HOLDING, 0, 1};
    return (fence_choose(peer, &wanted, fence) && modbus_state(peer)->ignored_fences < MAX_IGNORED_FENCES) ||
           call->is_write;
}

static enum status send_fence(struct peer *peer, struct register_span span, struct error *error)
{
    struct modbus_state *state = modbus_state(peer);
    uint8_t request[READ_REQUEST_SIZE];
    struct modbus_call fence;
    bool is_certain = false;
    const int64_t sent_before = peer->sent_us;
    prepare_read(&fence, request, span);
    const enum status status = ask(peer, &fence, &is_certain, error);
    if (status == STATUS_OK) {
        state->ignored_fences = 0;
    } else if (peer->sent_us != sent_before) {
        state->ignored_fence = span;
        if (status != STATUS_LINE_DOWN && state->ignored_fences < MAX_IGNORED_FENCES)
            state->ignored_fences++;
    }
    return status;
}

/* Without a fence, the request itself is repeated until more replies have come than were owed. The last is
 * then its own. But as many stay owed as before, unless the replies show that those were simply lost. */
struct repetition {
    enum { NOT_REPEATING, REPEATING, REPEATING_ANEW } stage;
    uint64_t first_answer;
    /* It was not what any older request would have got, and no attempt has failed since. */
    bool first_was_unowed;
    int64_t longest_trip_us;
};

static enum status repeat(struct peer *peer, struct modbus_call *call, struct repetition *repetition,
                          struct error *error)
{
    const struct owed_replies before = modbus_state(peer)->owed;
    bool is_certain = false;
    const enum status status = ask(peer, call, &is_certain, error);
    if (status != STATUS_OK)
        return status;
    const struct owed_reply request = describe(call);
    if (repetition->stage == NOT_REPEATING)
        *repetition =
            (struct repetition){REPEATING, request.answer, owed_expects_other(&before, &request), 0};
    if (peer->last_trip_us > repetition->longest_trip_us)
        repetition->longest_trip_us = peer->last_trip_us;
    return STATUS_OK;
}

/* Counting fails where a reply comes twice, or where someone else's request was repeated. More then follows,
 * and the request is made anew once the line is quiet. */
static enum status end_repetition(struct peer *peer, struct repetition *repetition, bool *is_answered,
                                  struct error *error)
{
    struct modbus_state *state = modbus_state(peer);
    if (peer->last_trip_us < repetition->longest_trip_us)
        peer->last_trip_us = repetition->longest_trip_us;
    const int64_t wait_us = 2 * peer->last_trip_us + COPY_SLACK_US;
    const int64_t give_up = clock_now_us() + peer->timeout_ms * US_PER_MS;
    bool was_silent = false;
    enum status status = peer_hear_out(peer, wait_us, &was_silent, error);
    for (bool is_quiet = was_silent; status == STATUS_OK && !is_quiet && clock_now_us() < give_up;)
        status = peer_hear_out(peer, wait_us, &is_quiet, error);
    if (repetition->stage == REPEATING) {
        const bool first_was_late = repetition->first_answer != state->last_answer;
        wire_of(peer->line)->stats.foreign_frames += first_was_late;
        if (was_silent && !first_was_late && repetition->first_was_unowed)
            state->owed.count = 0;
        *is_answered = was_silent;
        repetition->stage = REPEATING_ANEW;
    }
    return status == STATUS_LINE_DOWN ? STATUS_OK : status;
}

static enum status next_exchange(struct peer *peer, struct modbus_call *call, struct repetition *repetition,
                                 bool *is_answered, struct error *error)
{
    enum status status = peer_open(peer, call->is_write, error);
    if (status != STATUS_OK)
        return status;
    note_opening(peer);
    struct register_span fence;
    if (needs_fence(peer, call))
        return find_fence(peer, call, &fence) ? send_fence(peer, fence, error)
                                              : repeat(peer, call, repetition, error);
    status = ask(peer, call, is_answered, error);
    if (status != STATUS_OK || !*is_answered)
        return status;
    modbus_state(peer)->ignored_fences = 0;
    return repetition->stage != NOT_REPEATING ? end_repetition(peer, repetition, is_answered, error)
                                              : STATUS_OK;
}

static enum status call_in_step(struct peer *peer, struct modbus_call *call, struct error *error)
{
    struct retries retries = {.writes_before = peer->writes_sent};
    struct repetition repetition = {.stage = NOT_REPEATING};
    for (unsigned round = 0; round < MAX_ROUNDS;) {
        bool is_answered = false;
        const enum status status = next_exchange(peer, call, &repetition, &is_answered, error);
        if (status == STATUS_OK && (is_answered || peer->writes_sent != retries.writes_before))
            return STATUS_OK;
        if (status == STATUS_OK) {
            round++;
            retries = (struct retries){.writes_before = retries.writes_before, .device_lives = true};
        } else if (peer_retries(peer, &retries, status)) {
            repetition.first_was_unowed = false;
        } else {
            return status;
        }
    }
    return error_set(error, STATUS_BAD_REPLY,
                     "the replies of address %s are out of step with the requests; raise timeout_ms",
                     peer_address(peer).text);
}

enum status modbus_call(struct peer *peer, struct modbus_call *call, struct error *error)
{
    peer->has_error_reply = false;
    call->reply_size = 0;
    if (call->request_size == 0 || call->request_size > MODBUS_MAX_PDU ||
        call->expected_size > MODBUS_MAX_PDU)
        return error_set(error, STATUS_INVALID, "a Modbus request or reply is limited to %d bytes",
                         MODBUS_MAX_PDU);

    enum status status = call_in_step(peer, call, error);
    if (status == STATUS_OK && is_exception(call))
        status = take_exception(peer, call, error);
    if (status == STATUS_OK && reads_registers(call))
        fence_remember(peer, span_of(call));
    const bool was_lost = status == STATUS_TIMEOUT || status == STATUS_BAD_REPLY ||
                          (status == STATUS_LINE_DOWN && peer->sent_us > peer->replied_us);
    if (was_lost && call->expected_size > MODBUS_STANDARD_PDU && line_kind(peer->line) == LINE_MODBUS_TCP)
        error_prefix(error, "an archive page is longer than Modbus allows and may not pass a Modbus TCP "
                            "converter; put the converter in transparent mode and use tcp://: ");
    return status;
}

int modbus_last_exception(const struct peer *peer)
{
    return peer->has_error_reply ? modbus_state(peer)->exception : -1;
}
