/* What every simulated meter has: identity, options, a clock and made-up measurements. */
#include "ring.h"

#include <inttypes.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define TOTALS_BEGIN 1420070400 /* 2015-01-01 */

#define SIM_METER(name) extern const SimMeterType sim_##name;
#include "registry.def"
#undef SIM_METER

static const SimMeterType *const types[] = {
#define SIM_METER(name) &sim_##name,
#include "registry.def" // NOLINT(readability-duplicate-include)
#undef SIM_METER
    NULL};

const SimMeterType *meter_type_at(size_t index)
{
    return types[index];
}

const SimMeterType *meter_type_named(const char *name)
{
    size_t i = 0;
    while (types[i] && strcmp(types[i]->name, name) != 0)
        i++;
    return types[i];
}

bool meter_add(Line *line, const SimMeterType *type, uint8_t address, uint32_t serial, const Clock *clock,
               Option *options, size_t option_count)
{
    SimMeter *meter = allocate(sizeof *meter);
    line->meters = grow(line->meters, line->meter_count, sizeof(SimMeter *));
    line->meters[line->meter_count++] = meter;
    meter->type = type;
    meter->line = line;
    meter->state = allocate(type->state_size);
    meter->address = address;
    meter->options = options;
    meter->option_count = option_count;
    meter->timeout_ns = NEVER;
    meter->writes = cJSON_CreateArray();

    uint32_t baud = line->settings.baud ? line->settings.baud : type->baud;
    meter->baud = (uint32_t)sim_option_int(meter, "baud", baud, 300, 921600);
    meter->serial = (uint32_t)sim_option_int(meter, "serial", serial, 0, UINT32_MAX);
    const char *framing = sim_option(meter, "framing", "rtu");
    meter->speaks_ascii = strcmp(framing, "ascii") == 0;
    if (!meter->speaks_ascii && strcmp(framing, "rtu") != 0)
        fail("framing=%s: give rtu or ascii", framing);
    if (meter->speaks_ascii && (!type->modbus || line->settings.kind == LINE_MODBUS_TCP))
        fail("framing=ascii is for Modbus meters, on any line but --modbus-tcp");
    meter->clock = *clock;
    meter->clock.base += (double)sim_option_int(meter, "drift", 0, -1000000000, 1000000000);
    meter->now = (int64_t)meter_exact_instant(meter);
    sim_option(meter, "fill", NULL); /* accepted even by a meter with no archive */
    type->init(meter);

    for (size_t i = 0; i < option_count; i++)
        if (!options[i].used)
            fail("%s has no option \"%s\": see --help", type->name, options[i].key);
    meter->options = NULL;
    meter->option_count = 0;
    for (size_t i = 0; i < meter->ring_count && !failure(); i++)
        ring_fill(meter->rings[i], meter->rings[i]->initial_fill);
    return !failure();
}

void meter_free(SimMeter *meter)
{
    for (size_t i = 0; i < meter->ring_count; i++)
        ring_free(meter->rings[i]);
    cJSON_Delete(meter->writes);
    free(meter->requests);
    free(meter->state);
    free(meter);
}

void *sim_state(SimMeter *meter)
{
    return meter->state;
}

uint8_t sim_address(const SimMeter *meter)
{
    return meter->address;
}

void sim_set_address(SimMeter *meter, uint8_t address)
{
    meter->address = address;
}

uint32_t sim_baud(const SimMeter *meter)
{
    return meter->baud;
}

uint32_t sim_serial(const SimMeter *meter)
{
    return meter->serial;
}

void sim_set_serial(SimMeter *meter, uint32_t serial)
{
    meter->serial = serial;
}

const char *sim_option(SimMeter *meter, const char *key, const char *fallback)
{
    for (size_t i = 0; i < meter->option_count; i++) {
        if (strcmp(meter->options[i].key, key) == 0) {
            meter->options[i].used = true;
            fallback = meter->options[i].value;
        }
    }
    return fallback;
}

int64_t sim_option_int(SimMeter *meter, const char *key, int64_t fallback, int64_t min, int64_t max)
{
    const char *text = sim_option(meter, key, NULL);
    if (text && !parse_integer(text, min, max, &fallback))
        fail("%s=%s: give a whole number from %" PRId64 " to %" PRId64, key, text, min, max);
    return fallback;
}

double sim_option_number(SimMeter *meter, const char *key, double fallback, double min, double max)
{
    const char *text = sim_option(meter, key, NULL);
    char *end = NULL;
    double value = text ? strtod(text, &end) : fallback;
    if (!text || (end != text && !*end && value >= min && value <= max))
        return value;
    fail("%s=%s: give a number from %g to %g", key, text, min, max);
    return fallback;
}

void sim_log(const SimMeter *meter, const char *format, ...)
{
    char text[400];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    note("%s at address %u: %s", meter->type->name, meter->address, text);
}

static void expose(SimMeter *meter, Area area)
{
    if (meter->area_count == MAX_AREAS)
        abort(); /* a mistake in the meter's code */
    meter->areas[meter->area_count++] = area;
}

void sim_expose_bytes(SimMeter *meter, const char *name, uint8_t *bytes, size_t count)
{
    expose(meter, (Area){.name = name, .bytes = bytes, .count = count});
}

void sim_expose_registers(SimMeter *meter, const char *name, uint16_t first, uint16_t *words, size_t count)
{
    expose(meter, (Area){.name = name, .words = words, .first = first, .count = count});
}

double meter_exact_instant(const SimMeter *meter)
{
    const Clock *clock = &meter->clock;
    double instant = clock->base + (double)(monotonic_ns() - clock->anchor_ns) / 1e9 * clock->speed;
    return fmax(0, fmin(instant, UINT32_MAX));
}

void meter_set_instant(SimMeter *meter, double instant)
{
    meter->clock.base = fmax(0, fmin(instant, UINT32_MAX));
    meter->clock.anchor_ns = monotonic_ns();
    meter->now = (int64_t)meter->clock.base;
    for (size_t i = 0; i < meter->ring_count; i++)
        ring_clock_stepped(meter->rings[i]);
}

void meter_catch_up(SimMeter *meter)
{
    meter->now = (int64_t)meter_exact_instant(meter);
    for (size_t i = 0; i < meter->ring_count; i++)
        ring_catch_up(meter->rings[i]);
}

void meter_after_request(SimMeter *meter)
{
    for (size_t i = 0; i < meter->ring_count; i++) {
        SimRing *ring = meter->rings[i];
        if (ring->append_count && !ring->reads_until_append) {
            ring_advance(ring, ring->append_count);
            ring->append_count = 0;
        }
    }
}

int64_t sim_instant(const SimMeter *meter)
{
    return meter->now;
}

int64_t sim_wall(const SimMeter *meter)
{
    return sim_wall_at(meter->now);
}

void sim_set_wall(SimMeter *meter, int64_t wall)
{
    /* A small correction within a repeated hour stays in the same pass of it. */
    int64_t nearby = meter->now + (wall - sim_wall(meter));
    meter_set_instant(meter, (double)(sim_wall_at(nearby) == wall ? nearby : instant_of_wall(wall)));
}

static double phase(const SimMeter *meter, unsigned channel)
{
    uint64_t state = (uint64_t)meter->serial << 32 | channel;
    return random_fraction(&state) * 2 * M_PI;
}

/* A daily swing, slower weather, and a ripple that is quick enough to see between two polls. */
double sim_wave(const SimMeter *meter, unsigned channel, int64_t instant, double mean, double amplitude)
{
    double turns = 2 * M_PI * (double)instant;
    double shift = phase(meter, channel);
    return mean + amplitude * (0.6 * sin(turns / 86400 + shift) + 0.35 * sin(turns / 452000 + 3 * shift) +
                               0.05 * sin(turns / 97 + 7 * shift));
}

/* The integral of a rate that swings by 15% over a day. */
double sim_total(const SimMeter *meter, unsigned channel, int64_t instant, double per_hour)
{
    double hours = fmax(0, (double)(instant - TOTALS_BEGIN) / 3600);
    double radians_per_hour = 2 * M_PI / 24;
    double shift = phase(meter, channel);
    return per_hour * (hours + shift + 0.15 * (1 - cos(hours * radians_per_hour + shift)) / radians_per_hour);
}
