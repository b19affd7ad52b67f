/* Which unit answers at a meter's address, and whether it is the one that the site asks for. */
#include "meter_private.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/model/rules.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/text.h"

#include <string.h>

#define SERIAL_POINT "serial_number"

bool meter_has_serial(const struct model *model)
{
    const struct point *point = points_find(&model->points, SERIAL_POINT);
    const bool identifies = driver_of(model)->identify && (!model->identity || model->identity->serial);
    return identifies || (point && !point->is_secret && point->role != ROLE_ACTION);
}

/* For a plain device whose model file has the point. */
static enum status read_serial_point(struct meter *meter, struct identity *identity, struct error *error)
{
    const struct point *point = points_find(&meter->model->points, SERIAL_POINT);
    const enum status status = point ? meter_read_point(meter, point, NULL, error) : STATUS_OK;
    if (!point || status != STATUS_OK)
        return status;
    struct buffer json = {0};
    point_json(&json, NULL, point, meter_raw(meter, point));
    cJSON *value = cJSON_Parse(buffer_string(&json));
    text_copy(identity->serial, sizeof identity->serial,
              cJSON_IsString(value) ? value->valuestring : buffer_string(&json));
    cJSON_Delete(value);
    buffer_free(&json);
    return STATUS_OK;
}

static enum status ask_once(struct meter *meter, struct identity *identity, struct error *error)
{
    *identity = (struct identity){0};
    const enum status status =
        meter->driver->identify ? meter->driver->identify(meter, identity, error) : STATUS_OK;
    return status == STATUS_OK && meter->options->serial && !*identity->serial
               ? read_serial_point(meter, identity, error)
               : status;
}

static bool was_refused(const struct meter *meter, enum status status)
{
    return meter->peer.has_error_reply &&
           (status == STATUS_WRONG_MODEL || status == STATUS_REFUSED || status == STATUS_NO_ADDRESS);
}

/* Nameplates and displays pad a number with zeros, each in its own way. */
static bool same_serial(const char *first, const char *second)
{
    return *first && strcmp(first + strspn(first, "0"), second + strspn(second, "0")) == 0;
}

/* One stray exception does not make a meter another kind of device, least of all one that has answered. */
static enum status ask_identity(struct meter *meter, struct identity *identity, struct error *error)
{
    enum status status = ask_once(meter, identity, error);
    for (int retries = meter->is_identified ? 2 : 1; retries > 0 && was_refused(meter, status); retries--)
        status = ask_once(meter, identity, error);
    const char *wanted = meter->options->serial;
    if (status == STATUS_OK && wanted && !same_serial(identity->serial, wanted))
        status =
            error_set(error, STATUS_WRONG_MODEL,
                      "wrong meter: the one at address %s has serial number \"%s\", not %s, so it is left "
                      "alone; check the address, or correct the device's `serial` if it was replaced",
                      peer_address(&meter->peer).text, identity->serial, wanted);
    if (status == STATUS_WRONG_MODEL)
        meter_forget_unit(meter);
    return status;
}

enum status meter_identify(struct meter *meter, struct error *error)
{
    struct identity identity;
    enum status status = ask_identity(meter, &identity, error);
    if (status == STATUS_OK && strcmp(identity.serial, meter->identity.serial) != 0) {
        meter->password_refused = false;
        if (meter->is_identified) {
            meter_forget_unit(meter);
            status = ask_identity(meter, &identity, error); /* the driver learns this unit afresh */
        }
    }
    if (status != STATUS_OK)
        return status;
    meter->identity = identity;
    meter->is_identified = true;
    return meter->driver->adapt ? meter->driver->adapt(meter, error) : STATUS_OK;
}

enum status meter_confirm_identity(struct meter *meter, struct error *error)
{
    struct identity identity;
    return ask_identity(meter, &identity, error);
}

enum status meter_confirm_serial(struct meter *meter, struct error *error)
{
    return meter->options->serial ? meter_confirm_identity(meter, error) : STATUS_OK;
}

enum status meter_recognise(struct meter *meter, bool *is_same, struct error *error)
{
    struct identity identity;
    const enum status status = ask_once(meter, &identity, error);
    *is_same = status == STATUS_OK && strcmp(identity.serial, meter->identity.serial) == 0;
    return status == STATUS_WRONG_MODEL || was_refused(meter, status) ? STATUS_OK : status;
}

uint64_t meter_print(const struct meter *meter)
{
    return bytes_hash_text(bytes_hash_text(BYTES_HASH_START, meter->driver->protocol.name),
                           meter->identity.serial) |
           1;
}
