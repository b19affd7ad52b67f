/* Records of a plant whose meter runs, stops and loses power. */
#include "outage_rig.h"

#include <stdarg.h>
#include <string.h>

struct plant plant;
static double normal_per_hour; /* a TVK counts normal time in minutes, and the others in seconds */

void begin_plant(const char *model)
{
    use_meter(model, "");
    normal_per_hour = strcmp(model, "tvk") == 0 ? 60 : 3600;
    plant = (struct plant){.running = 5000, .stopped = 100};
}

int64_t end_of_day(int day)
{
    return utc_of("2026-01-01") + day * SECONDS_PER_DAY;
}

void add_timed_record(const char *archive, int64_t end, const char *format, ...)
{
    char values[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(values, sizeof values, format, arguments);
    va_end(arguments);
    const int64_t days = *archive == 'm' ? 31 : 1;
    add_span(archive, end - (*archive == 'h' ? SECONDS_PER_HOUR : days * SECONDS_PER_DAY), end, "GJ", values);
}

void add_totals(const char *archive, int64_t end, double hours_without_power)
{
    const double mass = plant.running * 10 + plant.unmetered_mass, seconds = plant.running * 3600;
    add_timed_record(
        archive, end,
        "\"energy_1\":%.3f,\"energy_4\":%.3f,\"mass_1\":%.3f,\"mass_2\":%.3f,\"operating_time\":%.0f,"
        "\"system_1_normal_time\":%.0f,\"stop_time\":%.0f,\"power_loss_time_delta\":%.0f",
        plant.running, plant.running, mass, mass, seconds, plant.running * normal_per_hour,
        plant.stopped * 3600, hours_without_power * 60);
}

void run_days(int first, int last)
{
    for (int day = first; day <= last; day++) {
        plant.running += 24;
        add_totals("daily", end_of_day(day), 0);
    }
}

void run_part_of(int day, double hours, double hours_without_power)
{
    plant.running += hours;
    add_totals("daily", end_of_day(day), hours_without_power);
}

void run_hours(int first, int last)
{
    for (int hour = first; hour <= last; hour++) {
        plant.running += 1;
        add_totals("hourly", end_of_day(0) + hour * SECONDS_PER_HOUR, 0);
    }
}

void add_amounts(const char *archive, int64_t end, double hours, double hours_without_power)
{
    plant.running += hours;
    add_timed_record(archive, end,
                     "\"energy_1_delta\":%.3f,\"mass_1_delta\":%.3f,\"mass_2_delta\":%.3f,"
                     "\"system_1_normal_time_delta\":%.0f,\"system_1_power_loss_time_delta\":%.0f",
                     hours, hours * 10, hours * 10, hours * normal_per_hour, hours_without_power * 60);
}

void add_amounts_and_totals(int day, double hours, double hours_without_power)
{
    add_amounts("daily", end_of_day(day), hours, hours_without_power);
    add_totals("daily_totals", end_of_day(day), 0);
}

double total_of(enum quantity quantity)
{
    return rig.statement.total.values[quantity];
}

void assert_complete(double energy)
{
    assert_true(rig.statement.complete);
    assert_near(total_of(ENERGY), energy);
    assert_near(total_of(SUPPLY_MASS), energy * 10);
}
