/* MQTT 5's topic aliases on one connection: a number stands for a topic once both have been sent together. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define ALIASES_MAX 32

/* A zeroed set is empty. */
struct aliases {
    char *topics[ALIASES_MAX];
    uint16_t count;
};

/* The topic's alias, or 0 when the `allowed` ones have gone to others. `known` if it had it before. */
uint16_t aliases_find(struct aliases *aliases, const char *topic, uint32_t allowed, bool *known);
void aliases_free(struct aliases *aliases);
