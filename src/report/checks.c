/* Judges an interval against a system's limits, and tells a meter's fault points from the others. */
#include "heat2mqtt/report/checks.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

const char *const check_names[CHECKS] = {"mass_imbalance", "small_dt", "return_temperature"};

static struct check_verdict verdict_of(double value, double limit, double excess)
{
    return (struct check_verdict){!isnan(excess), amount_tidy(excess) > 0, value, limit, excess};
}

bool check_applies(enum check check, const struct heat_system *system)
{
    const struct alert_limits *limits = &system->limits;
    if (check == CHECK_MASS_IMBALANCE)
        return !system->is_open && system->back > 0 && limits->mass_imbalance > 0;
    if (check == CHECK_SMALL_DT)
        return system->return_temperature > 0 && limits->small_dt > 0;
    return system->return_temperature > 0 && limits->schedule_count > 0 && limits->return_excess > 0;
}

static struct check_verdict check_masses(const struct heat_system *system, const double *values)
{
    const double limit = system->limits.mass_imbalance;
    if (!(values[SUPPLY_MASS] > 0 && values[RETURN_MASS] > 0))
        return (struct check_verdict){0};
    const double percent = (values[SUPPLY_MASS] - values[RETURN_MASS]) / values[SUPPLY_MASS] * 100;
    return verdict_of(percent, limit, fabs(percent) - limit);
}

static struct check_verdict check_dt(const struct heat_system *system, const double *values)
{
    const double limit = system->limits.small_dt;
    const double dt = values[SUPPLY_TEMPERATURE] - values[RETURN_TEMPERATURE];
    return verdict_of(dt, limit, limit - dt);
}

/* How mild the weather is at a point: by the outdoor temperature, or else by the supply that it calls for. */
static double mildness(double outdoor, double supply, bool by_outdoor)
{
    return by_outdoor ? outdoor : -supply;
}

/* Straight between the points, and level beyond the ends. */
static double scheduled_return(const struct alert_limits *limits, const double *values)
{
    const struct schedule_point *points = limits->schedule;
    if (limits->schedule_count == 1)
        return points->back;
    const bool by_outdoor = !isnan(points->outdoor) && !isnan(values[OUTDOOR_TEMPERATURE]);
    const double now = mildness(values[OUTDOOR_TEMPERATURE], values[SUPPLY_TEMPERATURE], by_outdoor);
    double colder = mildness(points->outdoor, points->supply, by_outdoor);
    if (isnan(now) || isnan(colder))
        return NAN;
    if (now <= colder)
        return points->back;
    for (size_t i = 1; i < limits->schedule_count; i++) {
        const double milder = mildness(points[i].outdoor, points[i].supply, by_outdoor);
        if (now <= milder)
            return points[i - 1].back +
                   (points[i].back - points[i - 1].back) * (now - colder) / (milder - colder);
        colder = milder;
    }
    return points[limits->schedule_count - 1].back;
}

static struct check_verdict check_return(const struct heat_system *system, const double *values)
{
    const double limit = scheduled_return(&system->limits, values) + system->limits.return_excess;
    return verdict_of(values[RETURN_TEMPERATURE], limit, values[RETURN_TEMPERATURE] - limit);
}

struct check_verdict check_interval(enum check check, const struct heat_system *system,
                                    const struct interval *interval)
{
    const struct interval measured = interval_as_measured(interval);
    const double *values = measured.values;
    if (!check_applies(check, system))
        return (struct check_verdict){0};
    if (check == CHECK_MASS_IMBALANCE)
        return check_masses(system, values);
    /* Standing water cools to the room in both pipes, which is no fault. */
    if (!(values[SUPPLY_MASS] > 0 || values[SUPPLY_VOLUME] > 0))
        return (struct check_verdict){0};
    return check == CHECK_SMALL_DT ? check_dt(system, values) : check_return(system, values);
}

struct heat_balance check_heat(const struct heat_system *system, const struct series *series,
                               const char *energy_unit, double share, struct heat_balance *each)
{
    const size_t count = system->limits.heat_mismatch > 0 ? series->count : 0;
    struct interval *rows = memory_zeroed(count + 1, sizeof *rows);
    for (size_t i = 0; i < count; i++)
        rows[i] = interval_as_measured(&series->rows[i]);
    const struct balance_request request = {.system = system,
                                            .series = series,
                                            .rows = rows,
                                            .count = count,
                                            .energy_unit = energy_unit,
                                            .tolerance = share * system->limits.heat_mismatch / 100};
    const struct heat_balance whole = balance_judge(&request, each);
    free(rows);
    return whole;
}

/* `steps` is how many of its last digit make 1. */
static void append_rounded(struct buffer *out, double number, double steps, enum language language)
{
    const size_t start = out->size;
    buffer_format(out, "%.10g", round(number * steps) / steps + 0.0);
    char *point = strchr(out->data + start, '.');
    if (point && language == LANGUAGE_RU)
        *point = ',';
}

void verdict_explain(struct buffer *out, enum check check, const struct check_verdict *verdict,
                     enum language language)
{
    static const char *const words[CHECKS][2][3] = {
        {{"Supply and return masses differ by ", "%; the limit is ±", "%"},
         {"Небаланс масс подачи и обратки ", " % при допуске ±", " %"}},
        {{"The temperature difference is ", " °C; the least allowed is ", " °C"},
         {"Разность температур ", " °C при минимуме ", " °C"}},
        {{"The return temperature is ", " °C; the schedule allows ", " °C"},
         {"Температура обратки ", " °C, по графику допустимо ", " °C"}}};
    const char *const *parts = words[check][language];
    buffer_text(out, parts[0]);
    append_rounded(out, verdict->value, 10, language);
    buffer_text(out, parts[1]);
    append_rounded(out, verdict->limit, 10, language);
    buffer_text(out, parts[2]);
}

/* With three digits at least. */
static void append_heat(struct buffer *out, double heat, const char *unit, enum language language)
{
    double steps = 1;
    while (fabs(heat) * steps < 100 && steps < 1e6)
        steps *= 10;
    append_rounded(out, heat, steps, language);
    buffer_format(out, " %s", language == LANGUAGE_RU ? unit_in_russian(unit) : unit);
}

void heat_explain(struct buffer *out, const struct heat_balance *balance, const char *energy_unit,
                  const char *device, enum language language)
{
    static const char *const words[2][3] = {
        {"The meter counted ", " where its water and temperatures give ", "; run"},
        {"Прибор насчитал ", ", а по расходу и температурам выходит ", "; выполните"}};
    buffer_text(out, words[language][0]);
    append_heat(out, balance->counted, energy_unit, language);
    buffer_text(out, words[language][1]);
    append_heat(out, balance->expected, energy_unit, language);
    buffer_format(out, "%s heat2mqtt doctor %s", words[language][2], device);
}

/* A name that speaks of a kind of sensor concerns the system's sensors of that kind; any other, its pipes. */
static bool has_number(const struct heat_system *system, const char *pattern, char placeholder,
                       unsigned long number)
{
    if (placeholder == 's')
        return number == system->energy;
    if (strstr(pattern, "temperature"))
        return number == system->supply_temperature || number == system->return_temperature;
    if (strstr(pattern, "pressure"))
        return number == system->supply_pressure || number == system->return_pressure;
    return number == system->supply || number == system->back;
}

static bool matches(const char *pattern, const char *rest, const char *name,
                    const struct heat_system *system);

/* Each field of a record is tried against each pattern, so places that cannot match are passed over. */
static bool matches_after_star(const char *pattern, const char *rest, const char *name,
                               const struct heat_system *system)
{
    const bool is_literal = *rest != '*' && *rest != '{';
    for (; (name = is_literal ? strchr(name, *rest) : name) != NULL; name++) {
        if (matches(pattern, rest, name, system))
            return true;
        if (!*name)
            break;
    }
    return false;
}

static bool matches(const char *pattern, const char *rest, const char *name, const struct heat_system *system)
{
    for (; *rest != '*' && *rest != '{'; rest++, name++) {
        if (*rest != *name || !*rest)
            return *rest == *name;
    }
    if (*rest == '*')
        return matches_after_star(pattern, rest + 1, name, system);
    const size_t digits = strspn(name, "0123456789");
    return digits > 0 && matches(pattern, rest + strlen("{n}"), name + digits, system) &&
           (!system || has_number(system, pattern, rest[1], strtoul(name, NULL, 10)));
}

static bool any_matches(const struct name_patterns *patterns, const char *name,
                        const struct heat_system *system)
{
    for (size_t i = 0; i < patterns->count; i++) {
        const char *pattern = patterns->items[i];
        const bool may_match = *pattern == *name || *pattern == '*' || *pattern == '{';
        if (may_match && matches(pattern, pattern, name, system))
            return true;
    }
    return false;
}

enum fault_kind fault_kind_of(const struct model *model, const struct heat_system *system, const char *name)
{
    if (any_matches(&model->heat->power, name, system))
        return FAULT_POWER;
    return any_matches(&model->heat->faults, name, system) ? FAULT_METER : FAULT_NONE;
}

/* temperature_1_fault has temperature_1 in it, and temperature_12_fault has not. */
static bool has_word(const char *name, const char *word)
{
    for (const char *at = strstr(name, word); at; at = strstr(at + 1, word)) {
        if ((at == name || strchr("_-", at[-1])) && strchr("_-", at[strlen(word)]))
            return true;
    }
    return false;
}

bool fault_is_of_thermometer(const struct model *model, const struct heat_system *system, const char *name,
                             const char *thermometer, uint32_t number)
{
    const struct heat_system alone = {
        .energy = system->energy, .supply = number, .supply_temperature = number};
    return (has_word(name, thermometer) && any_matches(&model->heat->faults, name, NULL)) ||
           any_matches(&model->heat->substitutes, name, &alone);
}

bool fault_is_active(const struct model *model, const struct value *value)
{
    if (value_text(value))
        return !any_matches(&model->heat->good_states, value->text, NULL);
    return value && (value->kind == VALUE_FLAG || value->kind == VALUE_NUMBER) && value->number != 0;
}
