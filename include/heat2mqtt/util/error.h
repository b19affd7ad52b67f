/* One status for every fallible call, with a sentence for the user. */
#pragma once

enum status {
    STATUS_OK,
    STATUS_TIMEOUT,     /* no valid reply in time */
    STATUS_LINE_DOWN,   /* the port cannot be opened, or was lost */
    STATUS_BAD_REPLY,   /* a reply came, but its checksum, length or content is wrong */
    STATUS_NO_ADDRESS,  /* the meter has no such register or cell */
    STATUS_REFUSED,     /* the meter answered with another error */
    STATUS_BUSY,        /* the meter asks to be tried later */
    STATUS_LOCKED,      /* the meter's jumper, mode or password forbids it */
    STATUS_WRONG_MODEL, /* another kind of device answers at this address */
    STATUS_INVALID,     /* bad input from the user */
    STATUS_CANCELLED,   /* shutting down, or a command needs the line */
    STATUS_FULL,        /* a stated limit or the disk is full */
    STATUS_FAILED,
};

#define ERROR_TEXT_SIZE 512

struct error {
    enum status status;
    char text[ERROR_TEXT_SIZE]; /* the cause, and the cure where there is one */
};

/* Both return the error's status, so that `return error_set(...)` reads well. */
enum status error_set(struct error *error, enum status status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
enum status error_prefix(struct error *error, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* "timeout", "wrong_model", ... */
const char *status_name(enum status status);
