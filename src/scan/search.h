/* A scan from within: a plan of passes, each of which asks a range of addresses at one setting. */
#pragma once

#include "heat2mqtt/scan/scan.h"

#define SCAN_MAX_FINDS 256

/* One protocol in one framing, at one baud rate and parity. */
struct scan_setting {
    const struct wire_protocol *wire;
    struct line_settings line;
    const struct model *model; /* the likeliest one here */
    unsigned rank;             /* 0 for a model's factory setting */
    uint32_t wait_ms;          /* for each address */
    uint32_t first_address, last_address;
    bool has_no_range;                    /* there are too many addresses, and the user has named none */
    const struct scan_traits *discoverer; /* of a driver that has a `discover` hook; or NULL */
    bool has_find, is_noisy;
};

enum scan_stage {
    STAGE_GLANCE, /* the first address, and the questions that every meter answers */
    STAGE_LOW_ADDRESSES,
    STAGE_OTHER_ADDRESSES,
};

struct scan_pass {
    struct scan_setting *setting;
    enum scan_stage stage;
    uint32_t first_address, last_address;
    bool is_begun, is_done;
};

struct scan_find {
    const struct model *model; /* NULL for a device of no known model */
    const struct wire_protocol *wire;
    struct line_settings line;
    struct address address;
    struct identity identity;
    bool answers_any_address;
    uint32_t latency_ms;
    bool has_clock;
    int64_t clock_wall;
    double clock_offset; /* seconds ahead of UTC */
};

struct scan {
    struct scan_request request;
    struct scan_observer observer;
    struct catalog *catalog;
    struct line *line;
    struct arena arena;
    struct scan_pass *passes;
    size_t pass_count;
    struct scan_find finds[SCAN_MAX_FINDS];
    size_t find_count;
    int64_t heard_us; /* when the last probe ended */
    unsigned false_alarms;
    struct error error;
};

enum scan_response {
    RESPONSE_NONE,
    RESPONSE_NOISE,
    RESPONSE_OTHER_FRAME, /* perhaps the late reply of an earlier address */
    RESPONSE_ANSWER,
    RESPONSE_ABORT, /* the line is lost, or the user stopped the scan; see scan->error */
};

/* Fills in the passes, likeliest first. */
enum status scan_plan(struct scan *scan);
/* After the first find, most passes are pointless. */
bool scan_needs(const struct scan *scan, const struct scan_pass *pass);
/* False when the scan must end. */
bool scan_run_pass(struct scan *scan, struct scan_pass *pass);

/* Asks one address; what answers is identified and added to the finds. */
enum scan_response scan_ask(struct scan *scan, struct scan_setting *setting, uint32_t address,
                            uint32_t wait_ms);
/* Asks the questions that need no address. False when the scan must end. */
bool scan_broadcast(struct scan *scan, struct scan_setting *setting, uint32_t wait_ms);

void scan_show_progress(const struct scan *scan, const struct scan_pass *pass, uint32_t address);
void scan_report_find(const struct scan *scan, const struct scan_find *find);

/* Whether the program, not a converter, chooses baud rate and parity. */
static inline bool scan_sets_speed(const struct scan *scan)
{
    return scan->request.kind == LINE_SERIAL || scan->request.kind == LINE_RFC2217;
}
