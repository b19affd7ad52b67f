/* Writes to an IM2300. Each sends a whole block with the password; a control read tells the outcome. */
#include "im2300.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"

#include <stdlib.h>
#include <string.h>

#define WRITE_CLOCK 0x44
#define CLOCK_BLOCK_SIZE 9
#define CONTROL_READ 0xD1
#define CONTROL_SIZE 16
#define WRONG_PASSWORD 6
#define KEEP_SPEED 0xFF
/* Of the 0.8 s that the meter waits for a block, this much may be spent waiting for a whole second. */
#define LONGEST_CLOCK_WAIT_US (550 * US_PER_MS)

/* No password is 0. */
static bool read_password(const struct meter *meter, uint16_t *password)
{
    const char *text = meter->options->password ? meter->options->password : "";
    const unsigned long number = strtoul(text, NULL, 10);
    *password = (uint16_t)number;
    return strspn(text, "0123456789") == strlen(text) && number <= UINT16_MAX;
}

static enum status password_refused(const struct meter *meter, struct error *error)
{
    return error_set(
        error, STATUS_LOCKED,
        meter->options->password
            ? "the IM2300 refused its password, which will not be sent again; correct `password` "
              "in this device's configuration and reload"
            : "the IM2300 has a password; put it in quotes as `password` in this device's "
              "configuration and reload, or give --password-file");
}

enum status im_unlock(struct meter *meter, const struct point *point, struct error *error)
{
    const size_t size = point ? im_blocks[point->table].write_size : CLOCK_BLOCK_SIZE;
    if (point && meter->peer.settings.baud < im_baud_needed(size))
        return error_set(
            error, STATUS_INVALID,
            "an IM2300 takes %s only within a block of %zu bytes sent in 0.8 s, which needs %u baud "
            "or more; raise the baud rate of the meter and of its bus from %u",
            point->name, size, (unsigned)im_baud_needed(size), (unsigned)meter->peer.settings.baud);
    uint16_t password;
    if (!read_password(meter, &password))
        return error_set(
            error, STATUS_LOCKED,
            "an IM2300's password is a number from 0 to 65535; correct `password` in this device's "
            "configuration");
    return meter->password_refused ? password_refused(meter, error) : STATUS_OK;
}

/* The control block: the last write command, the last event, and the error that the write met. */
static enum status check_outcome(struct meter *meter, uint8_t command, struct error *error)
{
    const struct im_shape shape = {.size = CONTROL_SIZE};
    uint8_t control[CONTROL_SIZE];
    enum status status = im_ask(meter, CONTROL_READ, &shape, control, error);
    if (status == STATUS_OK && (control[0] != command || control[2] != 0))
        status = im_ask_until_agreed(meter, CONTROL_READ, &shape, true, control, error);
    if (status != STATUS_OK)
        return status;
    if (control[0] != command)
        return error_set(error, STATUS_FAILED,
                         "the IM2300 did not take the block; check the line and try again");
    if (control[2] == 0)
        return STATUS_OK;
    if (control[2] == WRONG_PASSWORD) {
        meter->password_refused = true;
        return password_refused(meter, error);
    }
    const char *name = enumeration_name(model_enumeration(meter->base, "error"), control[2]);
    return error_set(error, STATUS_REFUSED, "the IM2300 reports error %u (%s) for the write; check the value",
                     control[2], name ? name : "unknown");
}

/* A missing acknowledgement leaves the outcome to the control read and the caller's read-back. */
static enum status send_block(struct meter *meter, uint8_t *block, size_t size, bool *is_acknowledged,
                              struct error *error)
{
    uint16_t password = 0;
    read_password(meter, &password);
    const enum status status = im_send_block(&meter->peer, block, size, password, error);
    *is_acknowledged = status == STATUS_OK;
    return im_is_unanswered(status) ? STATUS_OK : status;
}

static enum status prepare_block(struct meter *meter, const struct point *point, const uint8_t *units,
                                 uint8_t *block, struct error *error)
{
    const enum im_table table = point->table;
    if (table == IM_RESET) {
        if (bytes_all(units, point->size, 0))
            return error_set(error, STATUS_INVALID, "%s is an action: set it to true", point->name);
        memcpy(block, im_bytes(meter, IM_HARDWARE) + IM_SERIAL_OFFSET, IM_SERIAL_SIZE);
    } else if (table == IM_SPEED) {
        memset(block, KEEP_SPEED, 2);
    } else {
        /* All the block is written back, so it comes from two reads made just now. */
        struct im_state *state = meter->state;
        enum status status = im_reload(meter, IM_WRITE_CODES, false, error);
        if (status == STATUS_OK && im_passport_changed(meter)) {
            meter->settings_stale = true;
            return error_set(error, STATUS_BUSY, "the IM2300's passport has just changed; try again");
        }
        state->copies[table].is_held = false;
        if (status == STATUS_OK)
            status = im_reload_for_point(meter, table, error);
        if (status != STATUS_OK)
            return status;
        memcpy(block, im_bytes(meter, table), im_tables[table].max_units);
    }
    memcpy(block + point->position, units, point->size);
    return STATUS_OK;
}

/* After a new address or baud rate the meter may no longer hear the old one. */
static bool follow_link(struct meter *meter, const struct point *point, const uint8_t *block)
{
    static const uint32_t rates[] = {9600, 19200, 38400, 57600};
    const uint8_t value = block[point->position];
    if (point->table == IM_LINK && point->position == 0)
        meter->peer.address.number = value;
    else if (point->table == IM_SPEED && value < COUNT_OF(rates))
        meter->peer.settings.baud = rates[value];
    else
        return false;
    return true;
}

enum status im_write(struct meter *meter, const struct point *point, const uint8_t *units,
                     struct error *error)
{
    const struct im_block *form = &im_blocks[point->table];
    uint8_t block[IM_MAX_FRAME] = {0};
    bool is_acknowledged = false;
    enum status status = im_unlock(meter, point, error);
    if (status == STATUS_OK)
        status = prepare_block(meter, point, units, block, error);
    if (status == STATUS_OK)
        status = im_announce(&meter->peer, form->write_command, error);
    if (status != STATUS_OK)
        return status;

    ((struct im_state *)meter->state)->copies[point->table].is_held = false;
    status = send_block(meter, block, form->write_size, &is_acknowledged, error);
    if (status != STATUS_OK)
        return status;
    status = check_outcome(meter, form->write_command, error);
    if (im_is_unanswered(status) && follow_link(meter, point, block))
        status = check_outcome(meter, form->write_command, error);
    if (status == STATUS_OK && !is_acknowledged && point->role == ROLE_ACTION)
        return error_set(error, STATUS_BAD_REPLY, "the IM2300 did not acknowledge %s; look at its event log",
                         point->name);
    return status;
}

/* The meter is waiting for its block, so a whole second is waited for only when it is near. Otherwise
 * the second that has begun is under half a second old. */
static enum status choose_time(struct meter *meter, int64_t *wall, struct error *error)
{
    const int64_t arrival = clock_utc_us() + line_wire_time_us(&meter->peer.settings, CLOCK_BLOCK_SIZE);
    const int64_t wait = US_PER_SECOND - arrival % US_PER_SECOND;
    const bool is_near = wait <= LONGEST_CLOCK_WAIT_US;
    *wall = zone_to_wall(meter->options->zone, arrival / US_PER_SECOND + is_near);
    if (*wall <= IM_EPOCH || *wall - IM_EPOCH >= UINT32_MAX)
        return error_set(error, STATUS_INVALID,
                         "an IM2300 counts time from 2000 to 2136; check the host's clock");
    if (is_near && line_pause(meter->peer.line, clock_now_us() + wait) != STATUS_OK)
        return error_set(error, STATUS_CANCELLED, "the gateway is stopping");
    return STATUS_OK;
}

enum status im_write_clock(struct meter *meter, struct error *error)
{
    uint8_t block[CLOCK_BLOCK_SIZE] = {0};
    int64_t wall = 0;
    bool is_acknowledged = false;
    enum status status = im_announce(&meter->peer, WRITE_CLOCK, error);
    if (status == STATUS_OK)
        status = choose_time(meter, &wall, error);
    if (status != STATUS_OK)
        return status;
    bytes_put_le32(block, (uint32_t)(wall - IM_EPOCH));
    status = send_block(meter, block, sizeof block, &is_acknowledged, error);
    return status == STATUS_OK ? check_outcome(meter, WRITE_CLOCK, error) : status;
}
