/* What the status server shows. Everything is drawn from the JSON that MQTT gets too. */
#pragma once

#include "heat2mqtt/status/diagnostics.h"

#include <cjson/cJSON.h>

struct view {
    const struct gateway_parts *parts;
    const struct site *site;
    const cJSON *diagnostics;
    struct buffer *out;
};

void view_overview(const struct view *view);
/* False for an unknown device. */
bool view_device(const struct view *view, const char *id);
void view_metrics(const struct view *view);
/* False when the gateway is stuck. */
bool view_health(const struct view *view);

/* One meter's card: a summary with its main values, or all that is known of it. */
void card_write(const struct view *view, const cJSON *device, bool in_full);
/* Nothing when the store has no records to plot. */
void plot_write(const struct view *view, const struct device_config *device, const char *archive);

/* A missing member reads as NULL, "", NAN or false. */
const cJSON *field(const cJSON *object, const char *key);
const char *field_text(const cJSON *object, const char *key);
double field_number(const cJSON *object, const char *key);
bool field_flag(const cJSON *object, const char *key);

/* Appends markup with values put in: $s escapes its text for HTML, $n takes a double. */
void html(struct buffer *out, const char *pattern, ...);
