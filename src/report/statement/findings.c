/* Finds what is amiss in a statement's rows, and puts it into words. */
#include "findings.h"

#include "heat2mqtt/report/checks.h"
#include "sheet.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Meters count time in whole minutes, or in cycles that do not end on the hour. */
#define TIME_TOLERANCE 0.05
/* Amounts are rounded in each record, and a total may be a 32-bit float. */
#define SUM_TOLERANCE 0.002
#define FLOAT_TOLERANCE 3e-7
/* In t a day. Less may be a stray pulse in a system that stands. */
#define LEAST_FLOW 1.0
#define MAX_NAMED_FAULTS 6

static const struct {
    const char *type, *letter;
    uint32_t mark;
    const char *text[2];
} kinds[FINDINGS] = {
    {"missing_records", "N", MARK_MISSING, {"No record in the store", "Нет архивной записи"}},
    {"missing_records",
     "P",
     MARK_NO_OPENING,
     {"The record before is missing, so the amounts are unknown",
      "Нет предыдущей записи, приращения неизвестны"}},
    {"missing_values",
     "V",
     MARK_NO_VALUE,
     {"The record gives no heat or no mass", "В записи нет значения тепла или массы"}},
    {"counter_wrapped",
     "W",
     MARK_WRAPPED,
     {"A counter passed its maximum and went on from zero; the amount allows for it",
      "Переполнение счётчика; приращение рассчитано с его учётом"}},
    {"counter_reset",
     "R",
     MARK_RESET,
     {"The counters were reset, went back or leapt", "Сброс, уменьшение или скачок счётчиков"}},
    {"counter_reset", "r", MARK_TIME_RESET, {"A counter of time went back", "Уменьшение счётчика времени"}},
    {"meter_replaced", "M", MARK_METER_REPLACED, {"The meter was replaced", "Замена прибора"}},
    {"meter_replaced",
     "O",
     MARK_OTHER_METER,
     {"Another meter has records of this time too, and they are left out; the device's `installed` says from "
      "when the present meter counts",
      "У другого прибора есть записи за это же время, они не учтены; начало учёта по нынешнему прибору "
      "задаёт ключ installed"}},
    {"unit_changed",
     "C",
     MARK_UNIT_CHANGED,
     {"The meter's unit of heat changed; each record is converted from its own unit",
      "Смена единицы тепла в приборе; каждая запись пересчитана из своей единицы"}},
    {"repeated_stamp",
     "T",
     MARK_REPEATED,
     {"Several records have one stamp; each amount is counted once",
      "Несколько записей с одной меткой времени; каждое приращение учтено один раз"}},
    {"shifted_stamp",
     "S",
     MARK_SHIFTED,
     {"The record's interval is not the usual one", "Интервал записи отличается от обычного"}},
    {"meter_fault", "E", MARK_METER_FAULT, {"The meter reported a fault", "Нештатная ситуация прибора"}},
    {"power",
     "U",
     MARK_POWER,
     {"Power was lost or the battery was low", "Отсутствие питания или разряд батареи"}},
    {"low_flow", "g", 0, {"Flow under the minimum", "Расход ниже минимального"}},
    {"high_flow", "G", 0, {"Flow over the maximum", "Расход выше максимального"}},
    {"zero_flow",
     "Z",
     0,
     {"One flow meter counted nothing while the other did", "Нет расхода в одном из двух трубопроводов"}},
    {"short_running_time", "I", 0, {"The meter did not count all the time", "Неполное время наработки"}},
    {"negative_energy", "Q", 0, {"Heat is negative", "Отрицательное количество тепла"}},
    {"mass_imbalance", "B", 0, {NULL, NULL}},
    {"small_dt",
     "D",
     0,
     {"The temperature difference was under the meter's minimum", "Разность температур ниже минимальной"}},
    {"return_temperature", "H", 0, {NULL, NULL}},
    {"totals_mismatch",
     "",
     0,
     {"The rows do not add up to the difference of the counters", "Сумма строк не равна разности показаний"}},
    {"record_damaged",
     "X",
     MARK_DAMAGED,
     {"A record is damaged in the store, and the gateway fetches it again if the meter still has it",
      "Запись в хранилище повреждена; шлюз прочитает её заново, если она ещё есть в приборе"}},
    {"differs_from_issued",
     "",
     0,
     {"The figures are no longer those of revision", "Данные отличаются от выданной редакции"}},
    {"unknown_unit",
     "Y",
     MARK_UNKNOWN_UNIT,
     {"Values in an unknown unit are left out; mend `unit` in the model file, then run reread",
      "Значения в неизвестных единицах не учтены; исправьте unit в файле модели и выполните reread"}},
    {"heat_mismatch", "K", 0, {NULL, NULL}},
};

const char *finding_type(enum statement_finding finding)
{
    return kinds[finding].type;
}

const char *finding_letter(enum statement_finding finding)
{
    return kinds[finding].letter;
}

static enum check check_of(enum statement_finding finding)
{
    const bool is_check = finding >= FINDING_MASS_IMBALANCE && finding <= FINDING_RETURN_TEMPERATURE;
    return is_check ? (enum check)(finding - FINDING_MASS_IMBALANCE) : CHECKS;
}

/* The hourly rows of the day that has this one. Days follow the wall clock, so they may be 23 or 25. */
static struct row_run hours_of_day(const struct statement *statement, size_t index)
{
    const struct zone *zone = statement->request.device->meter.zone;
    const struct interval *rows = statement->series.rows;
    const int64_t wall = zone_to_wall(zone, rows[index].start);
    const int64_t day = wall - (wall - zone_to_wall(zone, rows[0].start)) % SECONDS_PER_DAY;
    const int64_t start = zone_to_utc(zone, day, TIME_UNKNOWN);
    const int64_t end = zone_to_utc(zone, day + SECONDS_PER_DAY, TIME_UNKNOWN);
    struct row_run hours = {index, index + 1};
    while (hours.first > 0 && rows[hours.first - 1].start >= start)
        hours.first--;
    while (hours.end < statement->series.count && rows[hours.end].start < end)
        hours.end++;
    return hours;
}

/* Masses are compared over a day: in one hour, a single pulse of a flow meter can exceed the limit. */
static struct interval masses_of_day(const struct statement *statement, size_t index)
{
    const struct series *series = &statement->series;
    if (!statement->request.hourly || isnan(series->rows[index].values[SUPPLY_MASS]))
        return series->rows[index];
    struct interval day = interval_empty(0, 0);
    day.values[SUPPLY_MASS] = day.values[RETURN_MASS] = 0;
    const struct row_run hours = hours_of_day(statement, index);
    for (size_t i = hours.first; i < hours.end; i++) {
        const double *values = series->rows[i].values;
        if (isnan(values[SUPPLY_MASS] - values[RETURN_MASS]))
            continue;
        day.values[SUPPLY_MASS] += values[SUPPLY_MASS];
        day.values[RETURN_MASS] += values[RETURN_MASS];
    }
    return day;
}

static struct check_verdict judge(const struct statement *statement, enum check check, size_t index)
{
    const struct interval judged =
        check == CHECK_MASS_IMBALANCE ? masses_of_day(statement, index) : statement->series.rows[index];
    return check_interval(check, &statement->system, &judged);
}

/* The imbalance is not judged then. A return flow meter that has never counted is taken for one not fitted.
 */
static bool one_pipe_stands(const struct statement *statement, size_t index)
{
    if (!check_applies(CHECK_MASS_IMBALANCE, &statement->system))
        return false;
    const struct interval day = masses_of_day(statement, index);
    const double supply = day.values[SUPPLY_MASS], back = day.values[RETURN_MASS];
    const bool has_counted = statement->total.values[RETURN_MASS] > 0 ||
                             statement->series.counters.closing[RETURN_MASS] >= LEAST_FLOW;
    return (supply == 0 && back >= LEAST_FLOW) || (back == 0 && supply >= LEAST_FLOW && has_counted);
}

static uint32_t bit_if(bool condition, enum statement_finding finding)
{
    return condition ? 1U << finding : 0;
}

static uint32_t find_in_row(const struct statement *statement, size_t index)
{
    const struct interval *row = &statement->series.rows[index];
    const double *values = row->values;
    const double running = values[running_time_of(&statement->series)];
    uint32_t found = bit_if(values[LOW_FLOW_TIME] > 0, FINDING_LOW_FLOW) |
                     bit_if(values[HIGH_FLOW_TIME] > 0, FINDING_HIGH_FLOW) |
                     bit_if(one_pipe_stands(statement, index), FINDING_ZERO_FLOW) |
                     bit_if(values[LOW_DT_TIME] > 0, FINDING_SMALL_DT) |
                     bit_if(values[ENERGY] < 0, FINDING_NEGATIVE_ENERGY) |
                     bit_if(running < interval_hours(row) - TIME_TOLERANCE, FINDING_SHORT_TIME);
    for (enum statement_finding finding = 0; finding < FINDINGS; finding++) {
        const enum check check = check_of(finding);
        found |=
            bit_if(check == CHECKS ? row->marks & kinds[finding].mark : judge(statement, check, index).failed,
                   finding);
    }
    return found;
}

static bool totals_differ(const struct statement *statement)
{
    for (size_t i = ENERGY; statement->complete && i <= RETURN_MASS; i++) {
        const double sum = statement->total.values[i];
        const double rounding = 0.0005 * (double)statement->series.count;
        if (fabs(statement->series.counters.advance[i] - sum) >
            rounding + SUM_TOLERANCE * fabs(sum) +
                FLOAT_TOLERANCE * fabs(statement->series.counters.closing[i]))
            return true;
    }
    return false;
}

static void find_heat_mismatches(struct statement *statement)
{
    const struct series *series = &statement->series;
    struct heat_balance *each = memory_zeroed(series->count, sizeof *each);
    check_heat(&statement->system, series, statement->energy_unit, 1, each);
    statement->expected_heat = memory_zeroed(series->count, sizeof *statement->expected_heat);
    for (size_t i = 0; i < series->count; i++) {
        statement->findings[i] |= bit_if(each[i].fit == HEAT_MISMATCH, FINDING_HEAT_MISMATCH);
        statement->expected_heat[i] = each[i].expected;
    }
    free(each);
}

void findings_make(struct statement *statement)
{
    const uint32_t of_all = bit_if(totals_differ(statement), FINDING_TOTALS_MISMATCH);
    statement->findings = memory_zeroed(statement->series.count, sizeof *statement->findings);
    for (size_t i = 0; i < statement->series.count; i++)
        statement->findings[i] = of_all | find_in_row(statement, i);
    find_heat_mismatches(statement);
}

static bool row_has(const struct statement *statement, size_t index, enum statement_finding finding)
{
    return statement->findings[index] >> finding & 1;
}

bool finding_next_run(const struct statement *statement, enum statement_finding finding, struct row_run *run)
{
    const size_t count = statement->series.count;
    for (run->first = run->end; run->first < count && !row_has(statement, run->first, finding);)
        run->first++;
    for (run->end = run->first; run->end < count && row_has(statement, run->end, finding);)
        run->end++;
    return run->first < count;
}

/* False when no row fails the check, and only the meter's own count of time speaks of it. */
static bool explain_worst(struct buffer *out, const struct statement *statement, enum check check,
                          struct row_run rows)
{
    struct check_verdict worst = {0};
    size_t failures = 0;
    for (size_t i = rows.first; i < rows.end; i++) {
        const struct check_verdict verdict = judge(statement, check, i);
        worst = verdict.failed && (!worst.failed || verdict.excess > worst.excess) ? verdict : worst;
        failures += verdict.failed;
    }
    if (worst.failed)
        verdict_explain(out, check, &worst, statement->request.language);
    if (failures > 1)
        buffer_text(out, say(statement, " (at worst)", " (наибольшее отклонение)"));
    return worst.failed;
}

static void explain_heat(struct buffer *out, const struct statement *statement, struct row_run rows)
{
    struct heat_balance sum = {0};
    for (size_t i = rows.first; i < rows.end; i++) {
        if (row_has(statement, i, FINDING_HEAT_MISMATCH)) {
            sum.counted += statement->series.rows[i].values[ENERGY];
            sum.expected += statement->expected_heat[i];
        }
    }
    heat_explain(out, &sum, statement->energy_unit, statement->request.id, statement->request.language);
}

static void name_faults(struct buffer *out, const struct statement *statement, struct row_run rows)
{
    uint64_t faults = 0;
    size_t named = 0;
    for (size_t i = rows.first; i < rows.end; i++)
        faults |= statement->series.rows[i].faults;
    for (size_t i = 0; i < statement->series.fault_count; i++) {
        const struct series_fault *field = &statement->series.faults[i];
        if (!(faults >> i & 1) || field->is_power)
            continue;
        if (named < MAX_NAMED_FAULTS)
            buffer_format(out, "%s%s", named ? ", " : ": ",
                          say(statement, field->name, field->label ? field->label : field->name));
        else if (named == MAX_NAMED_FAULTS)
            buffer_text(out, ", …");
        named++;
    }
}

/* An archive's name is an id; the usual ones are put into words. */
static const char *archive_in_russian(const char *name)
{
    static const char *const usual[][2] = {{"hourly", "часовой"},
                                           {"daily", "суточный"},
                                           {"monthly", "месячный"},
                                           {"daily_totals", "итоговый"},
                                           {"full", "полный"}};
    for (size_t i = 0; name && i < COUNT_OF(usual); i++) {
        if (strcmp(name, usual[i][LANGUAGE_EN]) == 0)
            return usual[i][LANGUAGE_RU];
    }
    return name;
}

static void name_damaged(struct buffer *out, const struct statement *statement)
{
    const struct series *series = &statement->series;
    char stamp[TIME_TEXT_SIZE];
    for (size_t i = 0; i < series->damaged_count; i++) {
        const char *archive = series->damaged[i].archive;
        time_format(statement->request.device->meter.zone, series->damaged[i].utc, stamp);
        buffer_text(out, i ? ", " : ": ");
        if (has_russian_names(statement))
            buffer_format(out, "%s архив, %.2s.%.2s.%.4s %.8s", archive_in_russian(archive), stamp + 8,
                          stamp + 5, stamp, stamp + 11);
        else
            buffer_format(out, "%s %s", archive, stamp);
    }
}

void finding_explain(struct buffer *out, const struct statement *statement, enum statement_finding finding,
                     struct row_run rows)
{
    const struct series *series = &statement->series;
    const enum language language = statement->request.language;
    if (check_of(finding) != CHECKS && explain_worst(out, statement, check_of(finding), rows))
        return;
    if (finding == FINDING_HEAT_MISMATCH)
        explain_heat(out, statement, rows);
    else if (finding == FINDING_METER_REPLACED && series->meter_count == 1 &&
             series->meters->start > statement->total.start)
        buffer_text(out, say(statement, "The meter was installed", "Установка прибора"));
    else
        buffer_text(out, kinds[finding].text[language]);
    if (finding == FINDING_METER_FAULT)
        name_faults(out, statement, rows);
    if (finding == FINDING_DAMAGED)
        name_damaged(out, statement);
    if (finding == FINDING_UNKNOWN_UNIT && *series->unknown_units)
        buffer_format(out, ": %s", series->unknown_units);
    if (finding == FINDING_OTHER_METER && series->rival && *series->rival)
        buffer_format(out, " (%s № %s)", say(statement, "left out:", "не учтён"), series->rival);
    if (finding == FINDING_DIFFERS_FROM_ISSUED)
        buffer_format(out, " %u: %s", statement->revision, statement->change[language]);
    for (size_t i = 0;
         finding == FINDING_METER_REPLACED && series->meter_count > 1 && i < series->meter_count; i++)
        buffer_format(out, "%s№ %s", i ? " → " : ": ",
                      *series->meters[i].serial ? series->meters[i].serial : "—");
}
