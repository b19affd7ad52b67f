/* How the store shares its size limit out, and what history takes of it. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* With the unused parts of its pages. Fingerprints are forgotten an eighth at a time. */
#define STORE_PRINT_SIZE 45
/* An archive's newest records are never dropped: alerts are judged on a day's hours and the one before. */
#define STORE_SPARED_RECORDS 26

/* About what a record takes, without its fingerprint. */
uint64_t store_record_size(size_t raw_size, size_t value_count);
/* What a limit leaves to history, once the tables themselves are made. */
uint64_t store_history_room(uint64_t size_limit);
/* The least limit that holds so much history, and a batch of records beside it. */
uint64_t store_least_limit(uint64_t history_size);
