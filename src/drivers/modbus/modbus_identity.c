/* Recognises a device by its model file's `identity`. */
#include "modbus_rules.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/log.h"
#include "heat2mqtt/util/text.h"

#include <ctype.h>
#include <fnmatch.h>
#include <stdio.h>
#include <string.h>

/* A firmware version that cannot be read is left out of 0, 1, 3... 31 identifications. */
#define LONGEST_FIRMWARE_REST 31 /* identifications */

/* Values are kept apart from the meter's own until the device is known to be the right one. */
struct identity_evidence {
    const struct condition *condition;
    uint8_t raw[CONDITION_MAX_TERMS][POINT_MAX_SIZE];
    bool is_read[CONDITION_MAX_TERMS];
};

static enum status read_value(struct meter *meter, const struct point *point, uint8_t *raw,
                              struct error *error)
{
    const struct model *model = meter->model;
    uint8_t units[POINT_MAX_SIZE + 2];
    enum status status = STATUS_OK;
    unsigned waits = 0;
    do {
        status = meter->driver->read(meter, point->table, point_address(model, point),
                                     point_units(model, point), units, error);
    } while (modbus_meter_waits(meter, status, &waits));
    if (modbus_meter_lacks(meter, status)) {
        char evidence[POINT_MAX_NAME + 32];
        snprintf(evidence, sizeof evidence, "it lacks the register of %s", point->name);
        return modbus_meter_foreign(meter, evidence, error);
    }
    if (status == STATUS_OK)
        memcpy(raw, units + point->position % model->protocol->tables[point->table].unit_size, point->size);
    return status;
}

/* The first word that begins with a digit: "76.30.04.05" of "VZLJOT TSRV-043 76.30.04.05". */
static void take_version(char *text, struct identity *identity)
{
    char *rest = NULL;
    const char *word = strtok_r(text, " ", &rest);
    while (word && !isdigit((unsigned char)*word))
        word = strtok_r(NULL, " ", &rest);
    text_copy(identity->firmware, sizeof identity->firmware, word ? word : "");
}

static enum status check_name(struct meter *meter, const char *const *names, struct identity *identity,
                              struct error *error)
{
    struct modbus_call call;
    const enum status status = modbus_meter_report_id(meter, &call, error);
    if (status != STATUS_OK)
        return status;
    char text[3 * MODBUS_MAX_PDU + 1];
    text_from_cp1251(call.reply + 2, call.reply_size - 2, text);
    while (*names && fnmatch(*names, text, FNM_CASEFOLD) != 0)
        names++;
    if (!*names) {
        modbus_meter_foreign_name(meter, call.reply + 2, call.reply_size - 2, error);
        const struct error cause = *error;
        return error_set(error, STATUS_WRONG_MODEL,
                         "%s; identity.names in the model file lists the names accepted", cause.text);
    }
    take_version(text, identity);
    return STATUS_OK;
}

static const uint8_t *evidence_of(const void *context, size_t index)
{
    const struct identity_evidence *evidence = context;
    size_t term = 0;
    while (evidence->condition->terms[term].point != index)
        term++;
    return evidence->is_read[term] ? evidence->raw[term] : NULL;
}

static enum status check_condition(struct meter *meter, const struct condition *condition,
                                   struct error *error)
{
    const struct point_list *points = &meter->model->points;
    struct identity_evidence evidence = {.condition = condition};
    bool lacks_any = false; /* a register of one alternative need not exist where another holds */
    for (size_t i = 0; i < condition->count; i++) {
        struct error cause;
        const enum status status =
            read_value(meter, &points->items[condition->terms[i].point], evidence.raw[i], &cause);
        evidence.is_read[i] = status == STATUS_OK;
        if (status != STATUS_OK)
            *error = cause;
        if (status != STATUS_OK && status != STATUS_WRONG_MODEL)
            return status;
        lacks_any = lacks_any || status == STATUS_WRONG_MODEL;
        if (condition_holds(condition, points, evidence_of, &evidence, false))
            return STATUS_OK;
    }
    if (lacks_any)
        return STATUS_WRONG_MODEL;
    struct buffer text = {0};
    buffer_format(&text, "it fails the condition %s", condition->text);
    modbus_meter_foreign(meter, buffer_string(&text), error);
    buffer_free(&text);
    return STATUS_WRONG_MODEL;
}

static enum status read_text(struct meter *meter, const char *name, char *text, size_t capacity,
                             struct error *error)
{
    const struct point *point = modbus_meter_point(meter, name, error);
    uint8_t raw[POINT_MAX_SIZE];
    const enum status status = point ? read_value(meter, point, raw, error) : STATUS_FAILED;
    if (status == STATUS_OK)
        point_text(point, raw, text, capacity);
    return status;
}

/* Record ids depend on it, so nothing is read without it. */
static enum status read_serial(struct meter *meter, const char *name, struct identity *identity,
                               struct error *error)
{
    const enum status status = read_text(meter, name, identity->serial, sizeof identity->serial, error);
    const bool is_meters_fault = status == STATUS_TIMEOUT || status == STATUS_BAD_REPLY ||
                                 status == STATUS_REFUSED || status == STATUS_WRONG_MODEL;
    if (!is_meters_fault || meter->is_identified || (status == STATUS_TIMEOUT && meter->peer.replied_us == 0))
        return status;
    const struct error cause = *error;
    return error_set(
        error, status,
        "%s; if the device never gives %s, correct that point or remove `serial` from `identity` "
        "in the model file",
        cause.text, name);
}

/* It is only a label: when it cannot be read, the one that this unit last gave stays. */
static enum status read_firmware(struct meter *meter, const char *name, struct identity *identity,
                                 struct error *error)
{
    struct turn_backoff *rest = &meter->firmware_rest;
    if (*meter->identity.firmware && strcmp(identity->serial, meter->identity.serial) == 0)
        text_copy(identity->firmware, sizeof identity->firmware, meter->identity.firmware);
    if (turn_backoff_rests(rest))
        return STATUS_OK;
    const uint8_t retries = meter->peer.retries;
    meter->peer.retries = rest->backoff.failures > 0 ? 0 : retries;
    const enum status status = read_text(meter, name, identity->firmware, sizeof identity->firmware, error);
    meter->peer.retries = retries;
    if (status == STATUS_OK)
        *rest = (struct turn_backoff){0};
    if (status == STATUS_OK || status == STATUS_CANCELLED || status == STATUS_FAILED)
        return status;
    if (rest->backoff.failures == 1)
        log_warning("address %s: the meter does not give %s, so its firmware may be unknown (%s)",
                    peer_address(&meter->peer).text, name, error->text);
    turn_backoff_fail(rest, LONGEST_FIRMWARE_REST);
    /* Whoever answers on the next connection must be asked who it is. */
    return status == STATUS_LINE_DOWN ? status : STATUS_OK;
}

enum status modbus_identify(struct meter *meter, struct identity *identity, struct error *error)
{
    const struct identity_rule *rule = meter->model->identity;
    enum status status = rule->names ? check_name(meter, rule->names, identity, error) : STATUS_OK;
    /* A short call has no exchange to spare, and the serial number alone shows whether it is the same unit.
     */
    const bool goes_by_serial = meter->peer.is_recognising && rule->serial && *meter->identity.serial;
    if (status == STATUS_OK && rule->condition && !goes_by_serial)
        status = check_condition(meter, rule->condition, error);
    if (status == STATUS_OK && rule->serial)
        status = read_serial(meter, rule->serial, identity, error);
    if (status != STATUS_OK || !rule->firmware)
        return status;
    /* With nothing else to ask, it alone shows that a device is there. */
    if (!rule->names && !rule->condition && !rule->serial)
        return read_text(meter, rule->firmware, identity->firmware, sizeof identity->firmware, error);
    return meter->peer.is_recognising ? STATUS_OK : read_firmware(meter, rule->firmware, identity, error);
}
