/* The requests that a meter has heard, kept so that a test can check them from the meter's side. */
#include "core.h"

#include <stdio.h>
#include <string.h>

#define MAX_LOGGED 20000 /* of requests, and of writes */

static void log_request(SimMeter *meter, bool is_write, const uint8_t *bytes, size_t length)
{
    if (meter->request_count == MAX_LOGGED) {
        meter->request_count = MAX_LOGGED / 2;
        memmove(meter->requests, meter->requests + MAX_LOGGED / 2, MAX_LOGGED / 2 * sizeof(LoggedRequest));
    }
    meter->requests = grow(meter->requests, meter->request_count, sizeof(LoggedRequest));
    LoggedRequest *entry = &meter->requests[meter->request_count++];
    *entry = (LoggedRequest){.at_ns = monotonic_ns(), .function = meter->function, .is_write = is_write};
    entry->length = (uint8_t)(length < sizeof entry->start ? length : sizeof entry->start);
    if (entry->length)
        memcpy(entry->start, bytes, entry->length);
}

static cJSON *add_entry(cJSON *list, int64_t at_ns, uint8_t function, const uint8_t *bytes, size_t length)
{
    cJSON *item = cJSON_CreateObject();
    cJSON_AddItemToArray(list, item);
    cJSON_AddNumberToObject(item, "at", (double)at_ns / 1e9);
    cJSON_AddNumberToObject(item, "function", function);
    add_hex(item, "hex", bytes, length);
    return item;
}

static void log_write(SimMeter *meter, const uint8_t *bytes, size_t length)
{
    if (meter->write_count == MAX_LOGGED)
        cJSON_DeleteItemFromArray(meter->writes, 0);
    else
        meter->write_count++;
    cJSON *item = add_entry(meter->writes, monotonic_ns(), meter->function, bytes, length);
    if (meter->type->modbus && length >= 3)
        cJSON_AddNumberToObject(item, "address", sim_be16(bytes + 1));
}

void sim_note_request(SimMeter *meter, uint8_t function, bool is_write, const uint8_t *bytes, size_t length)
{
    meter->function = function;
    meter->request_counts[function]++;
    log_request(meter, is_write, bytes, length);
    if (!is_write)
        return;
    log_write(meter, bytes, length);
    const Fault *fault = meter->muted ? NULL : fault_take(meter->line, FAULT_SILENT_AFTER_WRITE, meter);
    if (fault) {
        meter->muted = true;
        meter->last_words = fault->acknowledge;
    }
}

void history_report_requests(const SimMeter *meter, cJSON *reply, bool with_log)
{
    cJSON *counts = cJSON_AddObjectToObject(reply, "counts");
    for (unsigned function = 0; function < COUNT_OF(meter->request_counts); function++) {
        char key[8];
        snprintf(key, sizeof key, "%u", function);
        if (meter->request_counts[function])
            cJSON_AddNumberToObject(counts, key, meter->request_counts[function]);
    }
    if (!with_log)
        return;
    cJSON *log = cJSON_AddArrayToObject(reply, "log");
    for (size_t i = 0; i < meter->request_count; i++) {
        const LoggedRequest *entry = &meter->requests[i];
        cJSON *item = add_entry(log, entry->at_ns, entry->function, entry->start, entry->length);
        cJSON_AddBoolToObject(item, "write", entry->is_write);
    }
}

void history_clear(SimMeter *meter)
{
    memset(meter->request_counts, 0, sizeof meter->request_counts);
    meter->request_count = meter->write_count = 0;
    cJSON_Delete(meter->writes);
    meter->writes = cJSON_CreateArray();
}
