/* A device's address on its line, in a form that its driver states. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define ADDRESS_TEXT_SIZE 24

struct address_form {
    const char *key; /* of a device in the configuration, and its option in the console */
    uint64_t min, max;
    /* These three are NULL for a plain number, whose `max` is at most INT32_MAX. `parse` is also given the
     * digits of a number that a configuration has without quotes. */
    const char *spelling; /* in words, such as "eight digits, in quotes" */
    bool (*parse)(const char *text, uint64_t *number);
    void (*print)(uint64_t number, char text[ADDRESS_TEXT_SIZE]);
    /* Whether one device may answer at both, as with wildcards. NULL when only equal addresses clash. */
    bool (*overlap)(uint64_t first, uint64_t second);
};

/* The list of forms of a driver whose addresses are plain numbers. */
#define PLAIN_ADDRESSES(first, last)                                                                         \
    ((const struct address_form[]){{.key = "address", .min = (first), .max = (last)}, {0}})

struct address {
    uint64_t number;
    const struct address_form *form; /* NULL stands for a plain number under the key `address` */
};

struct address_text {
    char text[ADDRESS_TEXT_SIZE];
};

/* For messages: `address_text(address).text` lasts to the end of the statement. */
struct address_text address_text(struct address address);
const char *address_key(struct address address);
bool address_is_plain(struct address address);
bool address_equal(struct address first, struct address second);
/* Whether two devices of one protocol cannot have these addresses on one line. */
bool address_clashes(struct address first, struct address second);
