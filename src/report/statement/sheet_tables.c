/* The sheet's three tables: the rows, the counters and the time balance. */
#include "findings.h"
#include "sheet.h"

#include "heat2mqtt/util/text.h"

#include <math.h>
#include <string.h>

enum { ROW_OPENING, ROW_CLOSING, ROW_ADVANCE, COUNTER_ROWS };

/* A %u in a title takes the number of the pipe or the sensor. */
static const struct {
    const char *title[2];
    enum dimension dimension;
    int decimals;
} looks[SHOWS_LABEL] = {
    [ENERGY] = {{"Q", "Q"}, DIMENSION_ENERGY, 3},
    [SUPPLY_MASS] = {{"M%u", "M%u"}, DIMENSION_MASS, 3},
    [RETURN_MASS] = {{"M%u", "M%u"}, DIMENSION_MASS, 3},
    [SUPPLY_VOLUME] = {{"V%u", "V%u"}, DIMENSION_VOLUME, 3},
    [RETURN_VOLUME] = {{"V%u", "V%u"}, DIMENSION_VOLUME, 3},
    [NORMAL_TIME] = {{"Normal", "Tнар"}, DIMENSION_TIME, 2},
    [OPERATING_TIME] = {{"Running", "Tнар"}, DIMENSION_TIME, 2},
    [LOW_FLOW_TIME] = {{"Low flow", "Tmin"}, DIMENSION_TIME, 2},
    [HIGH_FLOW_TIME] = {{"High flow", "Tmax"}, DIMENSION_TIME, 2},
    [LOW_DT_TIME] = {{"Small dt", "Tdt"}, DIMENSION_TIME, 2},
    [POWER_LOSS_TIME] = {{"No power", "Tэп"}, DIMENSION_TIME, 2},
    [FAULT_TIME] = {{"Failure", "Tф"}, DIMENSION_TIME, 2},
    [FAULT_1_TIME] = {{"НС1", "НС1"}, DIMENSION_TIME, 2},
    [FAULT_2_TIME] = {{"НС2", "НС2"}, DIMENSION_TIME, 2},
    [FAULT_3_TIME] = {{"НС3", "НС3"}, DIMENSION_TIME, 2},
    [FAULT_4_TIME] = {{"НС4", "НС4"}, DIMENSION_TIME, 2},
    [SUPPLY_TEMPERATURE] = {{"t%u", "t%u"}, DIMENSION_TEMPERATURE, 2},
    [RETURN_TEMPERATURE] = {{"t%u", "t%u"}, DIMENSION_TEMPERATURE, 2},
    [SUPPLY_PRESSURE] = {{"P%u", "P%u"}, DIMENSION_PRESSURE, 3},
    [RETURN_PRESSURE] = {{"P%u", "P%u"}, DIMENSION_PRESSURE, 3},
    [OUTDOOR_TEMPERATURE] = {{"Outdoor", "tнв"}, DIMENSION_TEMPERATURE, 1},
    [SHOWS_LEAK] = {{"Leak", "Утечка"}, DIMENSION_MASS, 3},
    [SHOWS_ADMIXTURE] = {{"Admixture", "Подмес"}, DIMENSION_MASS, 3},
    [SHOWS_DRAWN_MASS] = {{"Drawn", "Водоразбор"}, DIMENSION_MASS, 3},
    [SHOWS_DRAWN_VOLUME] = {{"Drawn", "Водоразбор"}, DIMENSION_VOLUME, 3},
    [SHOWS_DT] = {{"dt", "dt"}, DIMENSION_TEMPERATURE, 2},
    [SHOWS_PERIOD_TIME] = {{"Period", "Tотч.пер"}, DIMENSION_TIME, 2},
    [SHOWS_OTHER_TIME] = {{"Unaccounted", "Не учтено"}, DIMENSION_TIME, 2},
};

static uint32_t channel_of(const struct heat_system *system, int shows)
{
    const uint32_t channels[SHOWS_LABEL] = {[SUPPLY_MASS] = system->supply,
                                            [RETURN_MASS] = system->back,
                                            [SUPPLY_VOLUME] = system->supply,
                                            [RETURN_VOLUME] = system->back,
                                            [SUPPLY_TEMPERATURE] = system->supply_temperature,
                                            [RETURN_TEMPERATURE] = system->return_temperature,
                                            [SUPPLY_PRESSURE] = system->supply_pressure,
                                            [RETURN_PRESSURE] = system->return_pressure};
    return channels[shows];
}

static void add_titled(struct sheet_table *table, const char *title, int shows)
{
    table->columns[table->column_count++] = (struct column){.title = title, .shows = shows};
}

/* The masses and their differences share their decimals, and so do the volumes. */
static int decimals_of(const struct statement *statement, int shows)
{
    const struct series *series = &statement->series;
    /* A small building takes a few thousandths of a Gcal in an hour. */
    const int usual = looks[shows].decimals + (shows == ENERGY && statement->request.hourly);
    if (statement->is_of_first_edition)
        return usual;
    switch (looks[shows].dimension) {
    case DIMENSION_ENERGY:
        return decimals_for(series, ENERGY, usual);
    case DIMENSION_MASS:
        return decimals_for(series, RETURN_MASS, decimals_for(series, SUPPLY_MASS, usual));
    case DIMENSION_VOLUME:
        return decimals_for(series, RETURN_VOLUME, decimals_for(series, SUPPLY_VOLUME, usual));
    default:
        return usual;
    }
}

/* NULL for a column that is printed in the series' unit. */
static const struct unit *chosen_unit(const struct statement *statement, int shows)
{
    if (looks[shows].dimension != DIMENSION_PRESSURE)
        return NULL;
    return unit_find_in(DIMENSION_PRESSURE, statement->request.device->heat.statement.pressure_unit);
}

static void add_column(struct sheet *sheet, struct sheet_table *table, int shows)
{
    const struct statement *statement = sheet->statement;
    const char *title = looks[shows].title[statement->request.language];
    const struct unit *chosen = chosen_unit(statement, shows);
    const char *unit = chosen            ? chosen->symbol
                       : shows == ENERGY ? statement->energy_unit
                                         : dimensions[looks[shows].dimension].base;
    if (title[1] == '%')
        title = arena_format(&sheet->arena, "%c%u%s", title[0], channel_of(&statement->system, shows),
                             title + strlen("M%u"));
    table->columns[table->column_count++] = (struct column){
        .title = arena_format(&sheet->arena, "%s, %s", title, say(statement, unit, unit_in_russian(unit))),
        .shows = shows,
        .decimals = decimals_of(statement, shows),
        .factor = chosen ? 1 / chosen->size : 1};
}

static bool earns_column(const struct statement *statement, int shows)
{
    const bool *has = statement->series.has;
    switch (shows) {
    case SUPPLY_VOLUME:
    case RETURN_VOLUME: /* hot water is billed by volume too */
        return has[shows] && (!has[SUPPLY_MASS] || statement->system.is_open);
    case SUPPLY_PRESSURE:
    case RETURN_PRESSURE: /* a meter records 0 for a gauge that it does not have */
        return has[shows] && statement->total.values[shows] != 0;
    case SHOWS_LEAK:
    case SHOWS_ADMIXTURE:
        return has[SUPPLY_MASS] && has[RETURN_MASS] && !statement_lacks_return_meter(statement) &&
               !statement_has_drawn(statement, SHOWS_DRAWN_MASS);
    case SHOWS_DRAWN_MASS:
    case SHOWS_DRAWN_VOLUME:
        return statement_has_drawn(statement, shows);
    case SHOWS_DT:
        return has[SUPPLY_TEMPERATURE] && has[RETURN_TEMPERATURE];
    default:
        return has[shows];
    }
}

static void lay_out_rows(struct sheet *sheet, struct sheet_table *table)
{
    const struct statement *statement = sheet->statement;
    const int order[] = {ENERGY,
                         SUPPLY_MASS,
                         RETURN_MASS,
                         SHOWS_LEAK,
                         SHOWS_ADMIXTURE,
                         SHOWS_DRAWN_MASS,
                         SUPPLY_VOLUME,
                         RETURN_VOLUME,
                         SHOWS_DRAWN_VOLUME,
                         SUPPLY_TEMPERATURE,
                         RETURN_TEMPERATURE,
                         SHOWS_DT,
                         OUTDOOR_TEMPERATURE,
                         SUPPLY_PRESSURE,
                         RETURN_PRESSURE,
                         (int)running_time_of(&statement->series)};
    *table = (struct sheet_table){
        .kind = TABLE_ROWS, .row_count = statement->series.count + 1, .ends_in_total = true};
    add_titled(table, say(statement, "Date", "Дата"), SHOWS_LABEL);
    for (size_t i = 0; i < COUNT_OF(order); i++) {
        if (earns_column(statement, order[i]))
            add_column(sheet, table, order[i]);
    }
    add_titled(table, say(statement, "Marks", "Отметки"), SHOWS_MARKS);
    if (!statement->complete)
        table->note = arena_format(
            &sheet->arena, "%s %zu %s %zu.",
            say(statement, "Incomplete: the total has only what is known. Rows with heat:",
                "Данные неполные: в итог вошло только известное. Строк с теплом:"),
            statement_known_rows(statement), say(statement, "of", "из"), statement->series.count);
}

/* Beside a replacement each meter has its own lines in the table of counters. */
static const struct counters *counters_in(const struct statement *statement, size_t row)
{
    const struct series *series = &statement->series;
    return statement_is_split(statement) ? &series->meters[row / COUNTER_ROWS].counters : &series->counters;
}

static void lay_out_counters(struct sheet *sheet, struct sheet_table *table)
{
    const struct statement *statement = sheet->statement;
    const struct series *series = &statement->series;
    const int order[] = {ENERGY,        SUPPLY_MASS,   RETURN_MASS,
                         SUPPLY_VOLUME, RETURN_VOLUME, (int)running_time_of(series)};
    *table = (struct sheet_table){.kind = TABLE_COUNTERS,
                                  .title = say(statement, "Counters", "Показания счётчиков"),
                                  .row_count = COUNTER_ROWS *
                                               (statement_is_split(statement) ? series->meter_count : 1),
                                  .ends_in_total = true};
    add_titled(table, say(statement, "Time", "Время"), SHOWS_LABEL);
    for (size_t i = 0; i < COUNT_OF(order); i++) {
        if (earns_column(statement, order[i]))
            add_column(sheet, table, order[i]);
    }
    bool has_empty_line = false;
    for (size_t row = 0; row < table->row_count; row += COUNTER_ROWS) {
        const struct counters *counters = counters_in(statement, row);
        has_empty_line = has_empty_line || isnan(counters->opening[ENERGY] + counters->closing[ENERGY]);
    }
    if (has_empty_line)
        table->note = say(statement, "The store has no counters for an empty line.",
                          "Для пустой строки в архиве нет показаний.");
}

static void lay_out_times(struct sheet *sheet, struct sheet_table *table)
{
    const struct statement *statement = sheet->statement;
    const bool *has = statement->series.has;
    *table =
        (struct sheet_table){.kind = TABLE_TIMES, .title = say(statement, "Time balance", "Баланс времени")};
    add_column(sheet, table, SHOWS_PERIOD_TIME);
    for (int i = NORMAL_TIME; i < AMOUNTS; i++) {
        if (has[i] && (i != OPERATING_TIME || !has[NORMAL_TIME]))
            add_column(sheet, table, i);
    }
    table->row_count = table->column_count > 1;
    if (has[NORMAL_TIME])
        add_column(sheet, table, SHOWS_OTHER_TIME);
    else if (has[OPERATING_TIME])
        table->note = say(statement, "The running time is the whole meter's; the other terms may overlap it.",
                          "Tнар относится ко всему прибору; остальные слагаемые могут с ним пересекаться.");
}

static struct sheet_cell text_cell(const char *text)
{
    struct sheet_cell cell = {.kind = CELL_TEXT};
    text_copy(cell.text, sizeof cell.text, text);
    return cell;
}

static struct sheet_cell time_cell(const struct statement *statement, int64_t utc, bool with_time)
{
    const int64_t wall = zone_to_wall(statement->request.device->meter.zone, utc);
    return (struct sheet_cell){.kind = with_time ? CELL_DATE_TIME : CELL_DATE,
                               .wall = with_time ? wall : wall - wall % SECONDS_PER_DAY};
}

static struct sheet_cell meter_label_cell(const struct statement *statement, size_t row)
{
    const struct series_meter *meter = &statement->series.meters[row / COUNTER_ROWS];
    struct sheet_cell cell = {.kind = CELL_TEXT};
    if (row % COUNTER_ROWS != ROW_ADVANCE)
        return time_cell(statement, row % COUNTER_ROWS == ROW_OPENING ? meter->start : meter->end, true);
    snprintf(cell.text, sizeof cell.text, "%s%s%s", say(statement, "Difference", "Разность"),
             *meter->serial ? ", № " : "", meter->serial);
    return cell;
}

static struct sheet_cell label_cell(const struct statement *statement, enum table_kind kind, size_t row)
{
    if (kind == TABLE_COUNTERS && statement_is_split(statement))
        return meter_label_cell(statement, row);
    if (kind == TABLE_COUNTERS && row == ROW_ADVANCE)
        return text_cell(say(statement, "Difference", "Разность"));
    if (kind == TABLE_COUNTERS)
        return time_cell(statement, row == ROW_OPENING ? statement->total.start : statement->total.end, true);
    if (row == statement->series.count)
        return text_cell(say(statement, "Total", "Итого"));
    return time_cell(statement, statement->series.rows[row].start, statement->request.hourly);
}

static struct sheet_cell marks_cell(const struct statement *statement, size_t row)
{
    struct sheet_cell cell = {.kind = CELL_EMPTY};
    size_t length = 0;
    for (enum statement_finding finding = 0; row < statement->series.count && finding < FINDINGS; finding++) {
        if (statement->findings[row] >> finding & 1 && *finding_letter(finding))
            cell.text[length++] = *finding_letter(finding);
    }
    cell.kind = length > 0 ? CELL_TEXT : CELL_EMPTY;
    return cell;
}

static struct sheet_cell cell_of(const struct sheet *sheet, const struct sheet_table *table, size_t row,
                                 size_t column)
{
    const struct statement *statement = sheet->statement;
    const struct series *series = &statement->series;
    const struct counters *of_row = counters_in(statement, table->kind == TABLE_COUNTERS ? row : 0);
    const double *const counters[COUNTER_ROWS] = {of_row->opening, of_row->closing, of_row->advance};
    const int shows = table->columns[column].shows;
    if (shows == SHOWS_LABEL)
        return label_cell(statement, table->kind, row);
    if (shows == SHOWS_MARKS)
        return marks_cell(statement, row);
    const double number =
        table->kind == TABLE_COUNTERS
            ? counters[row % COUNTER_ROWS][shows]
            : statement_figure(statement, table->kind == TABLE_ROWS ? row : series->count, shows);
    return (struct sheet_cell){.kind = isfinite(number) ? CELL_NUMBER : CELL_EMPTY,
                               .number = number * table->columns[column].factor,
                               .decimals = table->columns[column].decimals};
}

void sheet_lay_out_tables(struct sheet *sheet)
{
    sheet->cell = cell_of;
    lay_out_rows(sheet, &sheet->tables[TABLE_ROWS]);
    lay_out_counters(sheet, &sheet->tables[TABLE_COUNTERS]);
    lay_out_times(sheet, &sheet->tables[TABLE_TIMES]);
}

const char *cell_print(const struct sheet *sheet, struct sheet_cell *cell)
{
    const bool in_russian = sheet->language == LANGUAGE_RU;
    if (cell->kind == CELL_NUMBER) {
        const bool shows_zero = fabs(cell->number) * pow(10, cell->decimals) < 0.5;
        snprintf(cell->text, sizeof cell->text, "%.*f", cell->decimals, shows_zero ? 0 : cell->number);
        char *point = strchr(cell->text, '.');
        if (point && in_russian)
            *point = ',';
    } else if (cell->kind == CELL_DATE || cell->kind == CELL_DATE_TIME) {
        const struct date date = date_from_wall(cell->wall);
        const int length =
            in_russian
                ? snprintf(cell->text, sizeof cell->text, "%02d.%02d.%04d", date.day, date.month, date.year)
                : snprintf(cell->text, sizeof cell->text, "%04d-%02d-%02d", date.year, date.month, date.day);
        if (cell->kind == CELL_DATE_TIME)
            snprintf(cell->text + length, sizeof cell->text - (size_t)length, " %02d:%02d", date.hour,
                     date.minute);
    }
    return cell->words ? cell->words : cell->text;
}
