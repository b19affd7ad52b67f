/* ETR-02M, a regulator of two heating or hot-water circuits. */
#include "../switches.h"
#include "etr_clock.h"
#include "etr_discovery.h"
#include "etr_frame.h"
#include "heat2mqtt/meter/meter.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/text.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SERIAL_ADDRESS 0x00
#define TYPE_ADDRESS 0x10
#define ARCHIVE_ADDRESS 0x200
#define EEPROM_SIZE 0x2000
#define RECORD_SIZE 16
#define PASSWORD_DIGITS 4
#define PARAMETER_UNLOCK 3
#define INPUTS 4
#define CONTROL_MONITORING 4
#define MAX_PRESSURE_RANGE 6

enum etr_table { RAM, FLAGS, EEPROM, ACTION };

/* An action's address is the number of its P command, then that command's first byte. */
static const struct table tables[] = {
    [RAM] = {.name = "ram", .unit_size = 1, .max_units = ETR_RUN_SIZE},
    [FLAGS] = {.name = "flags", .unit_size = 1, .max_units = ETR_RUN_SIZE},
    [EEPROM] = {.name = "eeprom", .unit_size = 1, .max_units = ETR_PAGE_SIZE, .writable = true},
    [ACTION] = {.name = "action", .unit_size = 1, .max_units = 1, .writable = true},
};

struct etr_state {
    bool page_may_be_late;
    uint32_t last_number; /* of the page last read */
    uint64_t last_page;   /* a hash of its bytes */
    uint64_t opens;       /* of the line, when the regulator last gave a reply that names its request */
};

static bool etr_prepare(struct model *model, struct error *error)
{
    static const struct switch_rule rules[] = {
        {.key = "device_types", .type = SWITCH_INTEGERS, .max = UINT8_MAX, .is_set = true},
        {.key = "eeprom_read_command", .type = SWITCH_INTEGER, .min = 'A', .max = 'Z'},
        {.key = "single_byte_write", .type = SWITCH_FLAG},
        {.key = "weekdays", .type = SWITCH_INTEGERS, .max = ETR_WEEK},
    };
    const config_setting_t *weekdays = switch_setting(model, "weekdays");
    return switches_check(model, rules, COUNT_OF(rules), error) &&
           (!weekdays || config_setting_length(weekdays) == ETR_WEEK ||
            cfg_fail(weekdays, error, "write seven numbers, Sunday's first: [1, 2, 3, 4, 5, 6, 7]"));
}

static uint8_t read_command(const struct meter *meter, uint8_t table)
{
    if (table != EEPROM)
        return table == RAM ? 'G' : 'M';
    return (uint8_t)switch_integer(meter->base, "eeprom_read_command", 'R');
}

static enum status read_run(struct meter *meter, uint8_t table, uint32_t address, uint8_t out[ETR_RUN_SIZE],
                            struct error *error)
{
    struct etr_call call = {.command = read_command(meter, table), .echoed = {0, 2}};
    bytes_put_be16(call.body, (uint16_t)address);
    const enum status status = etr_call(&meter->peer, &call, error);
    memcpy(out, call.reply + 2, ETR_RUN_SIZE);
    struct etr_state *state = meter->state;
    if (status == STATUS_OK)
        state->opens = line_stats(meter->peer.line).opens;
    return status;
}

static uint64_t mishaps(struct line *line)
{
    const struct line_stats stats = line_stats(line);
    return stats.timeouts + stats.bad_frames + stats.opens;
}

/* A page comes without its number. While an earlier one may still be on its way, R goes first: its
 * reply does name its address, and the page must start with the same bytes. */
static enum status ask_for_page(struct meter *meter, uint32_t page, bool in_doubt, uint8_t out[ETR_PAGE_SIZE],
                                struct error *error)
{
    struct etr_state *state = meter->state;
    uint8_t start[ETR_RUN_SIZE] = {0};
    enum status status = in_doubt ? read_run(meter, EEPROM, page * ETR_PAGE_SIZE, start, error) : STATUS_OK;
    if (status != STATUS_OK)
        return status;

    struct etr_call call = {.command = 'A', .body = {1, 0, (uint8_t)page}, .echoed = {0, 1}};
    const uint64_t mishaps_before = mishaps(meter->peer.line);
    status = etr_call(&meter->peer, &call, error);
    memcpy(out, call.reply + 1, ETR_PAGE_SIZE);
    if (status == STATUS_OK && in_doubt && memcmp(out, start, sizeof start) != 0)
        status = error_set(error, STATUS_BAD_REPLY, "another page came in place of page %u; raise timeout_ms",
                           (unsigned)page);
    state->page_may_be_late = status != STATUS_OK || mishaps(meter->peer.line) != mishaps_before;
    return status;
}

/* Erased pages are all alike, which is worth no check on a line that has been orderly. */
static bool may_be_copy(const struct meter *meter, const uint8_t page[ETR_PAGE_SIZE])
{
    const struct etr_state *state = meter->state;
    const bool is_blank = bytes_all(page, ETR_PAGE_SIZE, 0) || bytes_all(page, ETR_PAGE_SIZE, 0xFF);
    return bytes_hash(BYTES_HASH_START, page, ETR_PAGE_SIZE) == state->last_page &&
           (!is_blank || line_stats(meter->peer.line).foreign_frames > 0);
}

/* On a line that was opened anew, the first page to come may be one that was asked for before. On any line,
 * it may be the last one again. */
static enum status read_page(struct meter *meter, uint32_t page, uint8_t out[ETR_PAGE_SIZE],
                             struct error *error)
{
    struct etr_state *state = meter->state;
    enum status status = ask_for_page(meter, page, state->page_may_be_late, out, error);
    if (status == STATUS_OK && (state->opens != line_stats(meter->peer.line).opens ||
                                (page != state->last_number && may_be_copy(meter, out))))
        status = ask_for_page(meter, page, true, out, error);
    if (status != STATUS_OK)
        return status;
    state->last_number = page;
    state->last_page = bytes_hash(BYTES_HASH_START, out, ETR_PAGE_SIZE);
    return STATUS_OK;
}

static enum status etr_read(struct meter *meter, uint8_t table, uint32_t address, uint32_t units,
                            uint8_t *out, struct error *error)
{
    if (table == ACTION || address + units > (table == EEPROM ? EEPROM_SIZE : UINT16_MAX))
        return error_set(error, STATUS_NO_ADDRESS, "an ETR-02M has nothing to read at %s address 0x%X",
                         tables[table].name, (unsigned)address);
    while (units > 0) {
        uint8_t bytes[ETR_PAGE_SIZE];
        const bool by_page = table == EEPROM && units > ETR_RUN_SIZE;
        const enum status status = by_page ? read_page(meter, address / ETR_PAGE_SIZE, bytes, error)
                                           : read_run(meter, table, address, bytes, error);
        if (status != STATUS_OK)
            return status;
        const uint32_t skipped = by_page ? address % ETR_PAGE_SIZE : 0;
        const uint32_t offered = by_page ? ETR_PAGE_SIZE - skipped : ETR_RUN_SIZE;
        const uint32_t taken = offered < units ? offered : units;
        memcpy(out, bytes + skipped, taken);
        out += taken;
        address += taken;
        units -= taken;
    }
    return STATUS_OK;
}

static bool is_regulator(const struct meter *meter, uint8_t type)
{
    const config_setting_t *types = switch_setting(meter->base, "device_types");
    for (int i = 0; types && i < config_setting_length(types); i++)
        if (config_setting_get_int_elem(types, i) == type)
            return true;
    return !types;
}

static enum status etr_identify(struct meter *meter, struct identity *identity, struct error *error)
{
    uint8_t bytes[ETR_RUN_SIZE];
    enum status status = read_run(meter, EEPROM, TYPE_ADDRESS, bytes, error);
    if (status != STATUS_OK)
        return status;
    if (!is_regulator(meter, bytes[0]))
        return error_set(error, STATUS_WRONG_MODEL,
                         "the device at address %s has type 0x%02X, so it is not an ETR-02M (type 83); "
                         "check the address and the model",
                         peer_address(&meter->peer).text, bytes[0]);
    status = read_run(meter, EEPROM, SERIAL_ADDRESS, bytes, error);
    if (status == STATUS_OK)
        text_from_cp1251(bytes, ETR_SERIAL_DIGITS, identity->serial);
    return status;
}

static void mark_absent(const struct point_list *points, const char *name)
{
    struct point *point = points_find(points, name);
    if (point)
        point->is_absent = true;
}

static enum status adapt_input(const struct meter *meter, struct model *copy, unsigned input,
                               struct error *error)
{
    char name[POINT_MAX_NAME];
    snprintf(name, sizeof name, "circuit_2_input_%u", input);
    struct point *kind = points_find(&copy->points, name);
    int64_t range = 0;
    if (!kind || !meter_code(meter, name, &range))
        return STATUS_OK;
    kind->watch = true;
    if (range == 0)
        return STATUS_OK;

    struct archive *archive = model_archive(copy, "temperatures");
    snprintf(name, sizeof name, "circuit_2_temperature_%u", input);
    mark_absent(&copy->points, name);
    if (archive)
        mark_absent(&archive->fields, name);
    if (range > MAX_PRESSURE_RANGE)
        return STATUS_OK;
    const struct binding number = {"m", arena_format(&copy->arena, "%u", input)};
    const enum status status = model_add_list(copy, NULL, "pressure", 4 * (input - 1), &number, 1, error);
    if (status != STATUS_OK || !archive)
        return status;
    return model_add_list(copy, archive, "pressure_field", input - 1, &number, 1, error);
}

/* In monitoring mode, each input of circuit 2 may hold a pressure in place of a temperature. */
static enum status etr_adapt(struct meter *meter, struct error *error)
{
    struct model *copy = model_copy(meter->base);
    int64_t control = 0;
    enum status status = STATUS_OK;
    if (meter_code(meter, "circuit_2_control_type", &control) && control == CONTROL_MONITORING)
        for (unsigned input = 1; input <= INPUTS && status == STATUS_OK; input++)
            status = adapt_input(meter, copy, input, error);
    if (status == STATUS_OK)
        return meter_adopt(meter, copy, error);
    model_free(copy);
    return status;
}

static enum status etr_unlock(struct meter *meter, const struct point *point, struct error *error)
{
    const char *password = meter->options->password;
    if (!password && !point)
        return STATUS_OK; /* the clock is not known to be protected; reading it back will tell */
    if (!password || strlen(password) != PASSWORD_DIGITS || strspn(password, "0123456789") != PASSWORD_DIGITS)
        return error_set(error, STATUS_LOCKED,
                         "an ETR-02M takes writes only after its password of four digits; put it in quotes "
                         "as `password` in this device's configuration, or give --password-file");
    if (!meter->password_refused) {
        struct etr_call call = {
            .command = 'P',
            .body = {PARAMETER_UNLOCK, 'S'},
            .echoed = {0, 1},
            .secret = {2, PASSWORD_DIGITS},
            .reply_secret = {3, PASSWORD_DIGITS - 1},
        };
        memcpy(call.body + 2, password, PASSWORD_DIGITS);
        const enum status status = etr_call(&meter->peer, &call, error);
        if (status != STATUS_OK || call.reply[2] == 1)
            return status;
        meter->password_refused = true;
    }
    return error_set(error, STATUS_LOCKED,
                     "the ETR-02M refused its password, which will not be sent again; correct `password` in "
                     "this device's configuration and reload");
}

/* Eight bytes with W, or one with O. Without O, the byte goes with its neighbours as they are now. */
static enum status send_write(struct meter *meter, uint32_t address, const uint8_t *bytes, size_t size,
                              struct error *error)
{
    const bool is_single = size < ETR_RUN_SIZE && switch_flag(meter->base, "single_byte_write", true);
    const uint32_t skipped = is_single || size == ETR_RUN_SIZE ? 0 : address % ETR_RUN_SIZE;
    struct etr_call call = {.command = is_single ? 'O' : 'W', .is_write = true};
    if (!is_single && size < ETR_RUN_SIZE &&
        read_run(meter, EEPROM, address - skipped, call.body + 2, error) != STATUS_OK)
        return error->status;
    bytes_put_be16(call.body, (uint16_t)(address - skipped));
    memcpy(call.body + 2 + skipped, bytes, size);
    return etr_call(&meter->peer, &call, error);
}

static bool went_unanswered(enum status status)
{
    return status == STATUS_TIMEOUT || status == STATUS_BAD_REPLY;
}

/* Up to 8 bytes. What the regulator holds already is not written: EEPROM wears. */
static enum status write_run(struct meter *meter, uint32_t address, const uint8_t *wanted, size_t size,
                             struct error *error)
{
    uint8_t before[ETR_RUN_SIZE];
    uint8_t after[ETR_RUN_SIZE];
    enum status status = read_run(meter, EEPROM, address, before, error);
    if (status != STATUS_OK || memcmp(before, wanted, size) == 0)
        return status;
    const size_t step = size == ETR_RUN_SIZE ? ETR_RUN_SIZE : 1;
    for (size_t i = 0; i < size && status == STATUS_OK; i += step)
        if (memcmp(before + i, wanted + i, step) != 0)
            status = send_write(meter, address + (uint32_t)i, wanted + i, step, error);
    if (status != STATUS_OK)
        return went_unanswered(status) ? STATUS_OK : status; /* the caller's read-back tells */

    status = read_run(meter, EEPROM, address, after, error);
    if (status == STATUS_OK && memcmp(before, after, size) == 0)
        return error_set(error, STATUS_LOCKED,
                         "the ETR-02M acknowledged the write but kept its value, as it does for a cell that "
                         "its sealed switch protects; have the switch opened on site");
    return status;
}

/* A new address or baud rate may act at once or after a restart: go on with the one that answers. */
static enum status write_link(struct meter *meter, const struct point *point, const uint8_t *value,
                              struct error *error)
{
    uint8_t bytes[ETR_RUN_SIZE];
    enum status status = send_write(meter, point->position, value, 1, error);
    if (status == STATUS_OK || went_unanswered(status))
        status = read_run(meter, EEPROM, point->position, bytes, error);
    if (!went_unanswered(status))
        return status;
    const char *rate = point->options ? enumeration_name(point->options, *value) : NULL;
    if (rate)
        meter->peer.settings.baud = (uint32_t)strtoul(rate + strcspn(rate, "0123456789"), NULL, 10);
    else
        meter->peer.address.number = *value;
    return STATUS_OK;
}

static enum status etr_write(struct meter *meter, const struct point *point, const uint8_t *units,
                             struct error *error)
{
    if (point->table == ACTION) {
        if (units[0] == 0)
            return error_set(error, STATUS_INVALID, "%s is an action: set it to true", point->name);
        struct etr_call call = {
            .command = 'P',
            .body = {(uint8_t)(point->position >> 8), 'S', (uint8_t)point->position},
            .echoed = {0, 1},
            .is_write = true,
        };
        return etr_call(&meter->peer, &call, error);
    }
    if (strcmp(point->name, "network_address") == 0 || strcmp(point->name, "baud_rate") == 0)
        return write_link(meter, point, units, error);

    enum status status = STATUS_OK;
    for (uint32_t done = 0; done < point->size && status == STATUS_OK; done += ETR_RUN_SIZE) {
        const uint32_t left = point->size - done;
        status = write_run(meter, point->position + done, units + done,
                           left < ETR_RUN_SIZE ? left : ETR_RUN_SIZE, error);
    }
    return status;
}

static enum status etr_fetch(struct meter *meter, const struct archive *archive, uint32_t cell,
                             uint32_t count, uint8_t *out, struct error *error)
{
    return etr_read(meter, EEPROM, ARCHIVE_ADDRESS + cell * archive->record_size,
                    count * archive->record_size, out, error);
}

/* A record: 6 bytes of stamp, the sensors' bits, 8 temperatures, and the inverted sum of all these. */
static enum record_state etr_inspect(const struct archive *archive, const uint8_t *raw, int64_t *wall)
{
    if (archive->record_size != RECORD_SIZE)
        return RECORD_CORRUPT;
    if (bytes_all(raw, RECORD_SIZE, raw[0]))
        return RECORD_ERASED;
    if (points_find(&archive->fields, "checksum") && bytes_sum(raw, RECORD_SIZE) != 0xFF)
        return RECORD_CORRUPT;
    return etr_stamp_to_wall(raw, wall) ? RECORD_VALID : RECORD_CORRUPT;
}

static const struct scan_traits scan_traits = {
    .rates = {9600, 19200, 4800, 2400, 1200, 38400, 57600, 115200, 14400, 28800, 600, 300},
    .common_rates = 1,
    .wait_ms = 60,
    .discover = etr_discover,
    .discovers_all = true};

const struct driver etr02m_driver = {
    .protocol = {.name = "etr02m", .tables = tables, .table_count = COUNT_OF(tables), .reads_archives = true},
    .wire = &etr_wire,
    .addresses = PLAIN_ADDRESSES(0, ETR_MAX_ADDRESS),
    .scan = &scan_traits,
    .assigner = &etr_assigner,
    .password = {"four digits, in quotes", PASSWORD_DIGITS, PASSWORD_DIGITS, 9999},
    .state_size = sizeof(struct etr_state),
    .prepare = etr_prepare,
    .identify = etr_identify,
    .read = etr_read,
    .adapt = etr_adapt,
    .unlock = etr_unlock,
    .write = etr_write,
    .read_clock = etr_read_clock,
    .write_clock = etr_write_clock,
    .fetch = etr_fetch,
    .inspect = etr_inspect,
};
