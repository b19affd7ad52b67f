/* One pass over a range of addresses. It waits only briefly at each, though a meter may take over a second:
 * whatever is heard later sends it back to the addresses just asked. */
#include "search.h"

#include "heat2mqtt/util/clock.h"

#define SLOWEST_REPLY_MS 1500U
#define GLANCE_WAIT_MS 300U
#define LATE_MARGIN_MS 150U
#define MAX_FALSE_ALARMS 3

struct walk {
    struct scan *scan;
    const struct scan_pass *pass;
    int64_t asked_us[SCAN_MAX_ADDRESSES]; /* from the first address on */
};

static uint32_t at_least(uint32_t value, uint32_t floor)
{
    return value > floor ? value : floor;
}

/* Asks the latest addresses again, each with the wait that would explain what was just heard. */
static enum scan_response look_back(struct walk *walk, uint32_t latest)
{
    const int64_t heard_us = walk->scan->heard_us;
    for (int64_t address = latest; address >= walk->pass->first_address; address--) {
        const uint32_t age_ms =
            (uint32_t)((heard_us - walk->asked_us[address - walk->pass->first_address]) / US_PER_MS);
        if (age_ms > 2 * SLOWEST_REPLY_MS ||
            (age_ms > SLOWEST_REPLY_MS + LATE_MARGIN_MS && latest - address > 8))
            break;
        const enum scan_response response =
            scan_ask(walk->scan, walk->pass->setting, (uint32_t)address, age_ms + LATE_MARGIN_MS);
        if (response == RESPONSE_ANSWER || response == RESPONSE_ABORT)
            return response;
        /* Noise that comes whatever is asked is no late reply. */
        if (response == RESPONSE_NOISE && address == latest) {
            walk->pass->setting->is_noisy = true;
            return RESPONSE_NONE;
        }
    }
    walk->scan->false_alarms++;
    return RESPONSE_NONE;
}

static enum scan_response visit(struct walk *walk, uint32_t address)
{
    struct scan *scan = walk->scan;
    struct scan_setting *setting = walk->pass->setting;
    const bool is_last = address == walk->pass->last_address;
    walk->asked_us[address - walk->pass->first_address] = clock_now_us();
    const enum scan_response response =
        scan_ask(scan, setting, address, at_least(setting->wait_ms, is_last ? SLOWEST_REPLY_MS : 0));

    /* A Modbus TCP converter waits for each address in turn, so hurrying it only builds a queue. */
    if (response == RESPONSE_OTHER_FRAME && scan->request.kind == LINE_MODBUS_TCP &&
        setting->wait_ms < SLOWEST_REPLY_MS)
        setting->wait_ms *= 2;
    const bool may_be_late =
        response == RESPONSE_OTHER_FRAME || (response == RESPONSE_NOISE && !setting->is_noisy);
    return may_be_late && scan->false_alarms < MAX_FALSE_ALARMS ? look_back(walk, address) : response;
}

static bool glance(struct scan *scan, const struct scan_pass *pass)
{
    struct scan_setting *setting = pass->setting;
    const uint32_t patience_ms =
        scan_sets_speed(scan) ? GLANCE_WAIT_MS / (1 + setting->rank) : SLOWEST_REPLY_MS;
    const uint32_t wait_ms = at_least(setting->wait_ms, patience_ms);
    scan_show_progress(scan, pass, pass->first_address);
    if (!setting->has_no_range && scan_ask(scan, setting, pass->first_address, wait_ms) == RESPONSE_ABORT)
        return false;
    return scan->request.has_addresses || !scan_needs(scan, pass) || scan_broadcast(scan, setting, wait_ms);
}

bool scan_run_pass(struct scan *scan, struct scan_pass *pass)
{
    pass->is_begun = true;
    if (pass->stage == STAGE_GLANCE)
        return pass->is_done = glance(scan, pass);
    struct walk walk = {.scan = scan, .pass = pass};
    for (uint32_t address = pass->first_address; address <= pass->last_address; address++) {
        scan_show_progress(scan, pass, address);
        const enum scan_response response = visit(&walk, address);
        if (response == RESPONSE_ABORT)
            return false;
        if (!scan_needs(scan, pass))
            return true;
    }
    return pass->is_done = true;
}
