/* Finds a meter that has not been heard for too long, and keeps the last contact for the next run. */
#include "keeper.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/json.h"
#include "heat2mqtt/util/turnstile.h"

#include <stdlib.h>
#include <string.h>

/* A line that comes and goes all day must not wear the disk. */
#define LEAST_LOSS_GAP_US (15 * 60 * US_PER_SECOND)
/* After a power cut, converters and networks come back later than the gateway. */
#define STARTING_US (60 * US_PER_SECOND)
#define STEP_SECONDS 60

int64_t silence_heard_utc(const struct contact *contact)
{
    return contact->is_heard ? (contact->quiet_from_us + clock_offset_us()) / US_PER_SECOND
                             : contact->earlier_utc;
}

static void write_note(const struct contact *contact, struct buffer *note)
{
    const int64_t quiet_us = clock_now_us() - contact->quiet_from_us;
    json_open(note, NULL);
    if (silence_heard_utc(contact) != TIME_UNKNOWN)
        json_integer(note, "heard", silence_heard_utc(contact));
    json_integer(note, "watched", contact->watched_utc);
    json_integer(note, "quiet", (quiet_us + US_PER_SECOND - 1) / US_PER_SECOND);
    json_integer(note, "pause", contact->pause);
    json_integer(note, "usual", contact->usual_pause);
    json_integer(note, "age", contact->pause_age);
    if (contact->failure != STATUS_OK)
        json_string(note, "failure", status_name(contact->failure));
    json_close(note);
}

static enum status noted_failure(const char *name)
{
    enum status status = STATUS_OK;
    while (name && status < STATUS_FAILED && strcmp(name, status_name(status)) != 0)
        status++;
    return status;
}

bool silence_read_note(struct contact *contact, const char *text)
{
    struct values note = {0};
    const bool is_noted = values_parse(&note, text) && values_find(&note, "watched");
    if (is_noted) {
        const struct value *heard = values_find(&note, "heard");
        const int64_t quiet = later(noted_number(values_find(&note, "quiet")), 0);
        contact->earlier_utc = heard ? noted_number(heard) : TIME_UNKNOWN;
        contact->watched_utc = noted_number(values_find(&note, "watched"));
        contact->pause = (uint32_t)noted_number(values_find(&note, "pause"));
        contact->usual_pause = (uint32_t)noted_number(values_find(&note, "usual"));
        contact->pause_age = (uint32_t)noted_number(values_find(&note, "age"));
        if (!contact->is_heard && contact->failure == STATUS_OK)
            contact->failure = noted_failure(value_text(values_find(&note, "failure")));
        if (!contact->is_heard)
            contact->quiet_from_us = clock_now_us() - quiet * US_PER_SECOND;
    }
    values_free(&note);
    return is_noted;
}

bool silence_load(const struct alerts *alerts, struct watch *watch)
{
    struct buffer text = {0};
    const bool is_read = store_load_note(alerts->store, watch->id, CONTACT_NOTE, &text) == STATUS_OK;
    /* Earlier releases noted no contact. The meter was heard when its newest record was made, or later. */
    if (is_read && !silence_read_note(&watch->contact, buffer_string(&text)))
        watch->contact.earlier_utc = earlier(store_newest_stamp(alerts->store, watch->id), clock_utc());
    buffer_free(&text);
    return is_read;
}

struct contact_saving {
    struct store *store;
    const struct watch *watch;
};

static void *save_note(void *context)
{
    const struct contact_saving *saving = context;
    struct buffer note = {0};
    write_note(&saving->watch->contact, &note);
    store_save_note(saving->store, saving->watch->id, CONTACT_NOTE, note.data, NULL);
    buffer_free(&note);
    return NULL;
}

/* Thousands of modems may hang up at once, and each bus's thread would keep what the store's work left it. */
static void save(const struct alerts *alerts, const struct watch *watch)
{
    static struct turnstile savers = {TURNSTILE_FOR(4)};
    if (watch->is_loaded)
        turnstile_run_aside(&savers, save_note, &(struct contact_saving){alerts->store, watch});
}

static void announce(const struct alerts *alerts, struct watch *watch, const struct zone *zone,
                     enum alert_change change)
{
    const int64_t heard = silence_heard_utc(&watch->contact);
    struct alert_finding finding = {0};
    char time[TIME_TEXT_SIZE];
    if (heard == TIME_UNKNOWN) {
        finding_add(&finding, "The meter has never been heard");
        finding_add_russian(&finding, "Прибор ещё ни разу не выходил на связь");
    } else {
        finding_add(&finding, "The meter has not been heard since %s", time_format(zone, heard, time));
        finding_add_russian(&finding, "Прибор не выходил на связь с %s",
                            words_time(zone, heard, LANGUAGE_RU, time));
    }
    /* The contact goes first: the next run takes its word where the two notes disagree. */
    save(alerts, watch);
    watch->alerts[ALERT_SILENT].changed_us = clock_now_us();
    keeper_announce(alerts, watch, zone, ALERT_SILENT, change, &finding);
    keeper_post(alerts, watch, zone);
    finding_free(&finding);
}

/* No evidence comes from a silent meter, which would have the alert dated again after a step of the clock. */
static void follow_clock(const struct alerts *alerts, struct watch *watch, const struct zone *zone)
{
    struct alert *alert = &watch->alerts[ALERT_SILENT];
    const int64_t since_utc = (alert->raised_us + clock_offset_us()) / US_PER_SECOND;
    if (alert->raised_us == 0 || llabs(since_utc - alert->since_utc) <= STEP_SECONDS)
        return;
    alert->since_utc = since_utc;
    announce(alerts, watch, zone, ALERT_REWORDED);
}

int64_t silence_judge(const struct alerts *alerts, struct watch *watch, const struct device_config *config)
{
    const int64_t now_us = clock_now_us();
    const int64_t limit_us = (int64_t)(contact_silent_after(&watch->contact, config) * (double)US_PER_SECOND);
    const int64_t due_us = watch->contact.quiet_from_us + limit_us;
    const bool is_silent = limit_us > 0 && now_us >= due_us;
    if (is_silent != (watch->alerts[ALERT_SILENT].message != NULL))
        announce(alerts, watch, config->meter.zone, is_silent ? ALERT_RAISED : ALERT_CLEARED);
    else if (is_silent)
        follow_clock(alerts, watch, config->meter.zone);
    return limit_us == 0 ? CLOCK_NEVER : is_silent ? now_us + limit_us : due_us;
}

static void take_answer(const struct alerts *alerts, struct watch *watch, struct device *device)
{
    const int64_t replied_us = device_meter(device)->peer.replied_us;
    const bool is_first = !watch->contact.is_heard;
    if (replied_us == 0 || (!is_first && replied_us <= watch->contact.quiet_from_us))
        return;
    contact_hear(&watch->contact, replied_us, device_is_behind_modem(device));
    if (is_first) {
        save(alerts, watch);
        watch->link = LINK_STEADY;
    } else if (watch->link == LINK_LOST) {
        watch->link = LINK_REGAINED;
    }
    if (watch->alerts[ALERT_SILENT].message)
        silence_judge(alerts, watch, device_config(device));
}

/* A meter on a wire can be asked. If it fails to answer, it was not the gateway's stop that kept it quiet. */
static void count_time_off(struct watch *watch, struct device *device)
{
    struct contact *contact = &watch->contact;
    if (!device_is_behind_modem(device) && contact->earlier_utc >= EARLIEST_PLAUSIBLE_UTC &&
        clock_now_us() - watch->reading_us >= STARTING_US)
        contact->quiet_from_us =
            earlier(contact->quiet_from_us, contact->earlier_utc * US_PER_SECOND - clock_offset_us());
}

static void take_loss(const struct alerts *alerts, struct watch *watch, struct device *device)
{
    watch->link = LINK_LOST;
    if (!watch->contact.is_heard) {
        count_time_off(watch, device);
    } else if (watch->loss_noted_us == 0 ||
               watch->contact.quiet_from_us - watch->loss_noted_us >= LEAST_LOSS_GAP_US) {
        watch->loss_noted_us = clock_now_us();
        save(alerts, watch);
    }
}

/* The modem may never call again, and a later run would then take its dead meter for one between calls. */
static void take_failure(const struct alerts *alerts, struct watch *watch, enum status failure)
{
    const bool is_news = watch->contact.failure == STATUS_OK;
    watch->contact.failure = failure;
    if (is_news &&
        (watch->failure_noted_us == 0 || clock_now_us() - watch->failure_noted_us >= LEAST_LOSS_GAP_US)) {
        watch->failure_noted_us = clock_now_us();
        save(alerts, watch);
    }
}

void silence_take(const struct alerts *alerts, struct watch *watch, struct device *device,
                  enum evidence evidence)
{
    if (evidence == EVIDENCE_NO_READING && device_is_behind_modem(device))
        take_failure(alerts, watch, device_observe_failure(device));
    if (evidence == EVIDENCE_ANSWER)
        take_answer(alerts, watch, device);
    else if (evidence == EVIDENCE_NO_READING || evidence == EVIDENCE_HANG_UP)
        take_loss(alerts, watch, device);
}

void silence_save(const struct alerts *alerts, bool even_steady)
{
    struct store_note *notes = memory_zeroed(STORE_NOTES_AT_ONCE, sizeof *notes);
    struct buffer text = {0};
    for (struct watch *watch = alerts->watches; watch;) {
        struct arena texts = {0};
        size_t count = 0;
        for (; watch && count < STORE_NOTES_AT_ONCE; watch = watch->next) {
            pthread_mutex_lock(&watch->lock);
            const bool is_steady = watch->link == LINK_STEADY || watch->alerts[ALERT_SILENT].message;
            if (watch->is_loaded && (even_steady || !is_steady)) {
                buffer_clear(&text);
                write_note(&watch->contact, &text);
                notes[count++] = (struct store_note){watch->id, arena_string(&texts, text.data)};
            }
            if (watch->link == LINK_REGAINED)
                watch->link = LINK_STEADY;
            pthread_mutex_unlock(&watch->lock);
        }
        if (count > 0)
            store_save_notes(alerts->store, CONTACT_NOTE, notes, count);
        arena_free(&texts);
    }
    buffer_free(&text);
    free(notes);
}
