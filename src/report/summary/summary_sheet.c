/* The summary's words and tables. */
#include "summary_sheet.h"

#include "../statement/findings.h"

#include <math.h>
#include <stdio.h>

/* What a column shows, beside the quantities. */
enum {
    SHOWS_DEVICE = SHOWS_MARKS + 1,
    SHOWS_NAME,
    SHOWS_GROUP,
    SHOWS_SYSTEM,
    SHOWS_MONTH,
    SHOWS_START,
    SHOWS_END,
    SHOWS_STATE,
    SHOWS_UNIT,
    SHOWS_REMARKS,
};

static const struct look {
    int shows;
    const char *title[2];
    int decimals;
    bool is_in_totals;
} looks[] = {
    {SHOWS_DEVICE, {"Device", "Прибор"}, 0, false},
    {SHOWS_NAME, {"Name", "Узел учёта"}, 0, false},
    {SHOWS_GROUP, {"Group", "Группа"}, 0, false},
    {SHOWS_SYSTEM, {"System", "Система"}, 0, false},
    {SHOWS_MONTH, {"Month", "Месяц"}, 0, true},
    {SHOWS_START, {"From", "Начало"}, 0, false},
    {SHOWS_END, {"To", "Конец"}, 0, false},
    {SHOWS_STATE, {"State", "Состояние"}, 0, true},
    {ENERGY, {"Q", "Q"}, 3, true},
    {SHOWS_UNIT, {"Unit", "Ед."}, 0, true},
    {SUPPLY_MASS, {"M supply, t", "M под., т"}, 3, true},
    {RETURN_MASS, {"M return, t", "M обр., т"}, 3, true},
    {SUPPLY_VOLUME, {"V supply, m³", "V под., м³"}, 3, false},
    {RETURN_VOLUME, {"V return, m³", "V обр., м³"}, 3, false},
    {SUPPLY_TEMPERATURE, {"t supply, °C", "t под., °C"}, 2, false},
    {RETURN_TEMPERATURE, {"t return, °C", "t обр., °C"}, 2, false},
    {NORMAL_TIME, {"Running, h", "Tнар, ч"}, 2, false},
    {SHOWS_REVISION, {"Revision", "Редакция"}, 0, false},
    {SHOWS_REMARKS, {"Findings", "Замечания"}, 0, false},
};

const char *summary_state_title(enum summary_state state, enum language language)
{
    static const char *const titles[SUMMARY_STATES][2] = {
        [SUMMARY_FAILED] = {"no statement", "нет ведомости"},
        [SUMMARY_NO_DATA] = {"no data", "нет данных"},
        [SUMMARY_INCOMPLETE] = {"incomplete", "неполные данные"},
        [SUMMARY_HAS_FINDINGS] = {"has findings", "есть замечания"},
        [SUMMARY_SOUND] = {"complete", "полные данные"}};
    return titles[state][language];
}

const char *summary_month_text(int64_t month, char text[TIME_TEXT_SIZE])
{
    if (month == TIME_UNKNOWN)
        return NULL;
    const struct date date = date_from_wall(month);
    snprintf(text, TIME_TEXT_SIZE, "%04d-%02d", date.year, date.month);
    return text;
}

void summary_remarks(struct buffer *out, const struct summary_row *row, enum language language)
{
    const char *separator = "";
    if (row->state == SUMMARY_NO_DATA)
        buffer_text(out, say_in(language, "no records of this period", "нет записей за этот период"));
    if (row->state == SUMMARY_FAILED)
        buffer_text(out, row->reason);
    for (enum statement_finding finding = 0; finding < FINDINGS; finding++) {
        if (finding_is_first_of_type(row->findings, finding)) {
            buffer_format(out, "%s%s", separator, finding_title(finding, language));
            separator = "; ";
        }
    }
}

const struct summary_row *summary_row_at(const struct summary_sheet *laid, size_t line)
{
    return &laid->summary->rows[laid->order[line]];
}

static struct sheet_cell words_cell(const char *text)
{
    return (struct sheet_cell){.kind = text && *text ? CELL_TEXT : CELL_EMPTY, .words = text};
}

static struct sheet_cell number_cell(double number, int decimals)
{
    return (struct sheet_cell){
        .kind = isfinite(number) ? CELL_NUMBER : CELL_EMPTY, .number = number, .decimals = decimals};
}

static struct sheet_cell moment_cell(const struct zone *zone, int64_t utc)
{
    return utc == TIME_UNKNOWN ? words_cell(NULL)
                               : (struct sheet_cell){.kind = CELL_DATE_TIME, .wall = zone_to_wall(zone, utc)};
}

static struct sheet_cell month_cell(const struct summary_sheet *laid, int64_t month)
{
    size_t total = 0;
    while (laid->summary->totals[total].month != month)
        total++;
    return words_cell(laid->months[total]);
}

static struct sheet_cell unit_cell(const char *unit, enum language language)
{
    return words_cell(say_in(language, unit, unit_in_russian(unit)));
}

/* As in a statement, volumes are for a meter without masses, and for hot water, which is drawn. */
static double figure_of(const struct statement_figures *total, int shows)
{
    const bool has_volumes = isnan(total->values[SUPPLY_MASS]) || total->given >> SHOWS_DRAWN_VOLUME & 1;
    if ((shows == SUPPLY_VOLUME || shows == RETURN_VOLUME) && !has_volumes)
        return NAN;
    return total->values[shows == NORMAL_TIME && !(total->given >> shows & 1) ? OPERATING_TIME : shows];
}

static struct sheet_cell system_cell(const struct summary_sheet *laid, size_t line, int shows, int decimals)
{
    const struct summary_row *row = summary_row_at(laid, line);
    const enum language language = laid->sheet.language;
    switch (shows) {
    case SHOWS_DEVICE:
        return words_cell(row->device->id);
    case SHOWS_NAME:
        return words_cell(row->device->name);
    case SHOWS_GROUP:
        return words_cell(row->device->group);
    case SHOWS_SYSTEM:
        return words_cell(row->system ? system_title(row->system, language) : NULL);
    case SHOWS_MONTH:
        return month_cell(laid, row->month);
    case SHOWS_START:
    case SHOWS_END:
        return moment_cell(row->zone, shows == SHOWS_START ? row->span.start : row->span.end);
    case SHOWS_STATE:
        return words_cell(summary_state_title(row->state, language));
    case SHOWS_UNIT:
        return unit_cell(row->energy_unit, language);
    case SHOWS_REVISION:
        return number_cell(row->revision > 0 ? (double)row->revision : NAN, 0);
    case SHOWS_REMARKS:
        return words_cell(laid->remarks[line]);
    default:
        return number_cell(figure_of(&row->total, shows), decimals);
    }
}

static struct sheet_cell total_cell(const struct summary_sheet *laid, size_t line,
                                    const struct column *column)
{
    const struct summary_total *total = &laid->summary->totals[line];
    const enum language language = laid->sheet.language;
    switch (column->shows) {
    case SHOWS_MONTH:
        return words_cell(laid->months[line]);
    case SHOWS_COUNT:
        return number_cell((double)total->systems, 0);
    case SHOWS_STATE:
        return words_cell(
            summary_state_title(total->complete ? SUMMARY_SOUND : SUMMARY_INCOMPLETE, language));
    case SHOWS_UNIT:
        return unit_cell(total->energy_unit, language);
    default:
        return number_cell(total->amounts[column->shows], column->decimals);
    }
}

static struct sheet_cell cell_of(const struct sheet *sheet, const struct sheet_table *table, size_t line,
                                 size_t index)
{
    const struct summary_sheet *laid = (const struct summary_sheet *)sheet;
    const struct column *column = &table->columns[index];
    return table == &sheet->tables[TABLE_SYSTEMS] ? system_cell(laid, line, column->shows, column->decimals)
                                                  : total_cell(laid, line, column);
}

/* By the wall clock, as it is printed. */
static bool is_same_for_all(const struct summary_sheet *laid, int shows)
{
    const struct sheet_cell first = system_cell(laid, 0, shows, 0);
    for (size_t line = 1; line < laid->summary->count; line++) {
        if (system_cell(laid, line, shows, 0).wall != first.wall)
            return false;
    }
    return first.kind != CELL_EMPTY;
}

static bool has_one_period(const struct summary_sheet *laid)
{
    return laid->summary->count > 0 && is_same_for_all(laid, SHOWS_START) && is_same_for_all(laid, SHOWS_END);
}

static bool earns_column(const struct summary_sheet *laid, int shows)
{
    if (shows == SHOWS_START || shows == SHOWS_END)
        return !has_one_period(laid);
    if (shows == SHOWS_MONTH)
        return summary_mixes_months(laid->summary);
    for (size_t line = 0; line < laid->summary->count; line++) {
        if (system_cell(laid, line, shows, 0).kind != CELL_EMPTY)
            return true;
    }
    return shows == ENERGY || shows == SHOWS_REMARKS;
}

static void lay_out_tables(struct summary_sheet *laid)
{
    const struct summary *summary = laid->summary;
    const enum language language = summary->language;
    struct sheet_table *systems = &laid->sheet.tables[TABLE_SYSTEMS],
                       *totals = &laid->sheet.tables[TABLE_TOTALS];
    *systems = (struct sheet_table){.row_count = summary->count};
    *totals = (struct sheet_table){
        .title = say_in(language, "Total", "Итого"),
        .columns = {{.title = say_in(language, "Systems", "Систем"), .shows = SHOWS_COUNT}},
        .column_count = 1,
        .row_count = summary->total_count};
    for (const struct look *look = looks; look < looks + COUNT_OF(looks); look++) {
        const struct column column = {look->title[language], look->shows, look->decimals, 1};
        if (!earns_column(laid, look->shows))
            continue;
        systems->columns[systems->column_count++] = column;
        if (look->is_in_totals)
            totals->columns[totals->column_count++] = column;
    }
    if (summary->counts[SUMMARY_SOUND] + summary->counts[SUMMARY_HAS_FINDINGS] < summary->count)
        totals->note = say_in(language, "An incomplete figure holds only what is known.",
                              "Где данные неполные, в итог вошло только известное.");
}

static void add_line(struct sheet *sheet, const char *english, const char *russian, const char *text)
{
    if (text)
        sheet->head[sheet->head_count++] =
            (struct sheet_line){say_in(sheet->language, english, russian), text};
}

static void tell_filter(struct sheet *sheet, const struct summary *summary)
{
    const char *system = summary->request.each.system;
    if (!system)
        return;
    add_line(sheet, "Only the system", "Только система", system_title(system, sheet->language));
    add_line(sheet, "Left out", "Не вошли",
             arena_format(
                 &sheet->arena, "%s: %zu",
                 say_in(sheet->language, "heat meters without that system", "теплосчётчики без этой системы"),
                 summary->left_out));
}

static void lay_out_head(struct summary_sheet *laid)
{
    const struct summary *summary = laid->summary;
    const size_t *counts = summary->counts;
    struct sheet *sheet = &laid->sheet;
    struct arena *arena = &sheet->arena;
    add_line(sheet, "Group", "Группа", summary->request.group);
    tell_filter(sheet, summary);
    if (summary_mixes_months(summary))
        add_line(sheet, "Months", "Месяцы",
                 say_in(sheet->language, "they differ, as the billing days do; each has its own total",
                        "разные, так как различаются расчётные дни; у каждого свой итог"));
    if (has_one_period(laid)) {
        struct sheet_cell start = system_cell(laid, 0, SHOWS_START, 0),
                          end = system_cell(laid, 0, SHOWS_END, 0);
        add_line(sheet, "Period", "Период",
                 arena_format(arena, "%s – %s", cell_print(sheet, &start), cell_print(sheet, &end)));
    }
    add_line(sheet, "Systems", "Систем", arena_format(arena, "%zu", summary->count));
    add_line(sheet, "Complete", "Полные данные",
             arena_format(arena, "%zu, %s %zu", counts[SUMMARY_SOUND] + counts[SUMMARY_HAS_FINDINGS],
                          say_in(sheet->language, "of them with findings:", "из них с замечаниями:"),
                          counts[SUMMARY_HAS_FINDINGS]));
    add_line(sheet, "Incomplete", "Неполные данные", arena_format(arena, "%zu", counts[SUMMARY_INCOMPLETE]));
    add_line(sheet, "No statement", "Нет ведомости",
             arena_format(arena, "%zu", counts[SUMMARY_FAILED] + counts[SUMMARY_NO_DATA]));
    if (summary->store_trouble && !summary->store_is_unreadable)
        add_line(sheet, "Store", "Хранилище",
                 say_in(sheet->language, "there is none yet; start the gateway, or check gateway.state_dir",
                        "ещё не создано; запустите шлюз или проверьте gateway.state_dir"));
}

static int64_t common_month(const struct summary *summary)
{
    const struct statement_request *each = &summary->request.each;
    if (summary->count > 0)
        return summary_mixes_months(summary) ? TIME_UNKNOWN : summary->rows->month;
    return each->period == STATEMENT_MONTH ? each->first : TIME_UNKNOWN;
}

static void put_in_order(struct summary_sheet *laid)
{
    const struct summary *summary = laid->summary;
    struct arena *arena = &laid->sheet.arena;
    struct buffer remarks = {0};
    size_t line = 0;
    laid->order = arena_zeroed(arena, summary->count + 1, sizeof *laid->order);
    laid->remarks = arena_zeroed(arena, summary->count + 1, sizeof *laid->remarks);
    for (enum summary_state state = 0; state < SUMMARY_STATES; state++) {
        for (size_t i = 0; i < summary->count; i++) {
            if (summary->rows[i].state != state)
                continue;
            buffer_clear(&remarks);
            summary_remarks(&remarks, &summary->rows[i], summary->language);
            laid->remarks[line] = arena_string(arena, buffer_string(&remarks));
            laid->order[line++] = i;
        }
    }
    buffer_free(&remarks);
}

static void name_months(struct summary_sheet *laid)
{
    const struct summary *summary = laid->summary;
    struct arena *arena = &laid->sheet.arena;
    laid->months = arena_zeroed(arena, summary->total_count + 1, sizeof *laid->months);
    for (size_t i = 0; i < summary->total_count; i++)
        laid->months[i] =
            summary_month_text(summary->totals[i].month, arena_zeroed(arena, TIME_TEXT_SIZE, 1));
}

void summary_lay_out(struct summary_sheet *laid, const struct summary *summary)
{
    *laid =
        (struct summary_sheet){.sheet = {.language = summary->language, .cell = cell_of}, .summary = summary};
    laid->sheet.title = title_for_month(
        &laid->sheet, say_in(summary->language, "Summary of heat statements", "Сводка ведомостей"),
        common_month(summary));
    put_in_order(laid);
    name_months(laid);
    lay_out_head(laid);
    lay_out_tables(laid);
}
