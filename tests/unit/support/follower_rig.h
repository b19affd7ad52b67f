/* A made-up meter with one archive, its follower, and a sink that checks what the follower commits. */
#pragma once

#include "heat2mqtt/archive/follower.h"

#define CELLS 40
#define RECORD_SIZE 8
#define MAX_RECORDS 8192
#define FIRST_STAMP INT64_C(1767225600) /* 2026-01-01 */

enum kind { WITH_TAIL, WITHOUT_TAIL, BLIND, STREAM, KINDS };
enum mischief { CALM = 0, LAPS = 1, ERASES = 2, SETBACKS = 4, FAILURES = 8, RACES = 16 };

/* A record is its stamp and its number, counted from 1. */
struct world {
    enum kind kind;
    unsigned mischief;
    uint64_t dice;
    uint8_t cells[CELLS][RECORD_SIZE];
    uint32_t head, held, written;
    int64_t stamp;
    uint32_t told_head, told_held, told_written; /* as the pointers were last read */
    uint32_t fetches, lost_fetch;
    uint64_t silent_cells; /* a bit each */
    bool pleads_busy;      /* for those cells, in place of silence */
    struct identity identity;

    struct cursor cursor;
    uint64_t seen[MAX_RECORDS];
    enum cell_use uses[MAX_RECORDS];
    uint32_t late;
    uint64_t skipped_print; /* the follower is told that it has seen this record */
    size_t seen_count;
    uint32_t last_number, records, gaps, resets, corruptions, excuses;
    bool excused;
    bool delivered[MAX_RECORDS];
};

extern struct world world;

struct follower_rig {
    struct model *model;
    struct meter_options options;
    struct meter *meter;
    struct follower *follower;
};

void world_append(uint32_t count);
void world_erase(void);
bool world_strikes(enum mischief mischief, uint32_t one_in);
void follower_rig_restart(struct follower_rig *rig);
void follower_rig_open(struct follower_rig *rig, enum kind kind, unsigned mischief, uint64_t seed);
void follower_rig_close(struct follower_rig *rig);
