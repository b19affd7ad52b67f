/* The far end of a line, played from a script by a thread of its own.
 *
 *   "> 01 03 ..."   these bytes must come next
 *   "< 01 03 ..."   sends them
 *   "wait 50"       milliseconds
 *   "hang up"       closes the connection and accepts the next
 *   "redial"        expects the line to close the connection, and accepts the next
 *   ">:0103..."     text, such as a frame of Modbus ASCII; also with "<"
 * A frame that ends in "CRC" gets its Modbus checksum. */
#pragma once

#include "heat2mqtt/drivers/modbus.h"

#include <pthread.h>

/* For an exchange that the script answers, and for one that it leaves unanswered. */
#define PATIENT_MS 10000
#define HASTY_MS 40
#define STEPS(...) ((const char *const[]){__VA_ARGS__, NULL})

struct scripted_line {
    struct peer
        peer; /* a Modbus device at address 1, whose model reads holding register 0, and 0x20 with 0x21 */
    struct modbus_state modbus;
    struct error error;
    char port[64];

    const char *const *steps;
    int fd, listener;
    pthread_t thread;
    char complaint[256];
};

/* `scheme` is "tcp", "modbus-tcp", "rfc2217", or NULL for a pty. */
void scripted_line_start(struct scripted_line *script, const char *scheme, const char *const *steps);
/* Fails the test unless all went as scripted and nothing more was sent. */
void scripted_line_finish(struct scripted_line *script);

/* A listening socket on a free loopback port, and the port's name for a line. */
int listen_on_loopback(const char *scheme, char port[64]);
/* The master side of a new pty, and the name of its other side. */
int open_pty(char port[64]);
