/* The sheet's words: its title, head, findings and signature lines. */
#include "sheet.h"
#include "findings.h"

#include <math.h>
#include <string.h>

/* Further ones are only counted, so that a month stays on one page; every row has its letters. */
#define MAX_LISTED_RUNS 5

const char *say_in(enum language language, const char *english, const char *russian)
{
    return language == LANGUAGE_RU ? russian : english;
}

const char *say(const struct statement *statement, const char *english, const char *russian)
{
    return say_in(statement->request.language, english, russian);
}

bool has_russian_names(const struct statement *statement)
{
    return statement->request.language == LANGUAGE_RU && !statement->is_of_first_edition;
}

const char *title_for_month(struct sheet *sheet, const char *title, int64_t month)
{
    static const char *const months[2][12] = {{"January", "February", "March", "April", "May", "June", "July",
                                               "August", "September", "October", "November", "December"},
                                              {"январь", "февраль", "март", "апрель", "май", "июнь", "июль",
                                               "август", "сентябрь", "октябрь", "ноябрь", "декабрь"}};
    if (month == TIME_UNKNOWN)
        return title;
    const struct date date = date_from_wall(month);
    return arena_format(&sheet->arena, "%s %s %s %d%s", title, say_in(sheet->language, "for", "за"),
                        months[sheet->language][date.month - 1], date.year,
                        say_in(sheet->language, "", " г."));
}

/* Empties `text`; a line without any is left out. */
static void add_line(struct sheet *sheet, const char *english, const char *russian, struct buffer *text)
{
    if (text->size > 0)
        sheet->head[sheet->head_count++] = (struct sheet_line){say(sheet->statement, english, russian),
                                                               arena_string(&sheet->arena, text->data)};
    buffer_clear(text);
}

static void append_time(struct buffer *out, const struct sheet *sheet, int64_t utc, bool with_time)
{
    struct sheet_cell cell = {.kind = with_time ? CELL_DATE_TIME : CELL_DATE,
                              .wall = zone_to_wall(sheet->statement->request.device->meter.zone, utc)};
    buffer_text(out, cell_print(sheet, &cell));
}

static void add_parties(struct sheet *sheet, struct buffer *text)
{
    static const char *const labels[HEAD_TEXTS][2] = {
        {"Consumer", "Потребитель"},      {"Address", "Адрес"},
        {"Contract", "Договор"},          {"Supplier", "Поставщик"},
        {"Responsible", "Ответственный"}, {"Phone", "Телефон"}};
    const struct device_config *device = sheet->statement->request.device;
    for (size_t i = 0; i < HEAD_TEXTS; i++) {
        if (device->heat.statement.texts[i])
            buffer_text(text, device->heat.statement.texts[i]);
        add_line(sheet, labels[i][LANGUAGE_EN], labels[i][LANGUAGE_RU], text);
    }
    buffer_text(text, device->name);
    add_line(sheet, "Metering point", "Узел учёта", text);
}

static const char *meter_title(const struct statement *statement, const char *title, const char *russian)
{
    return russian && has_russian_names(statement) ? russian : title;
}

/* A driver may add a remark in English to the version, in brackets. */
static void append_firmware(struct buffer *out, const struct statement *statement)
{
    const char *firmware = statement->firmware;
    const char *remark = has_russian_names(statement) ? strstr(firmware, " (") : NULL;
    buffer_format(out, ", %s ", say(statement, "firmware", "ПО"));
    buffer_append(out, firmware, remark ? (size_t)(remark - firmware) : strlen(firmware));
}

static void add_meter(struct sheet *sheet, struct buffer *text)
{
    const struct statement *statement = sheet->statement;
    const struct series *series = &statement->series;
    const struct model *model = statement->request.device->meter.model;
    if (series->meter_count == 0)
        buffer_text(text, meter_title(statement, model->title, model->title_ru));
    for (const struct series_meter *meter = series->meters; meter < series->meters + series->meter_count;
         meter++) {
        if (meter > series->meters)
            buffer_text(text, " →");
        if (meter == series->meters || strcmp(meter->title, meter[-1].title) != 0)
            buffer_format(text, "%s%s", text->size ? " " : "",
                          meter_title(statement, meter->title, meter->title_ru));
        if (*meter->serial)
            buffer_format(text, " № %s", meter->serial);
    }
    if (*statement->firmware)
        append_firmware(text, statement);
    add_line(sheet, "Meter", "Прибор", text);
}

static void add_revision(struct sheet *sheet, struct buffer *text)
{
    const struct statement *statement = sheet->statement;
    const char *change = statement->change[statement->request.language];
    if (statement->standing != STANDING_ISSUED)
        return;
    buffer_format(text, "%u, %s ", statement->revision, say(statement, "issued", "выдана"));
    append_time(text, sheet, statement->issued_utc, true);
    if (change)
        buffer_format(text, "; %s %u: %s", say(statement, "it replaces revision", "заменяет редакцию"),
                      statement->revision - 1, change);
    add_line(sheet, "Revision", "Редакция", text);
}

const char *system_title(const char *name, enum language language)
{
    static const char *const usual[][2] = {
        {"heating", "отопление"},  {"hot_water", "ГВС"},      {"ventilation", "вентиляция"},
        {"system_1", "система 1"}, {"system_2", "система 2"}, {"system_3", "система 3"},
        {"system_4", "система 4"}, {"system_5", "система 5"}, {"system_6", "система 6"},
        {"system_7", "система 7"}, {"system_8", "система 8"}};
    for (size_t i = 0; i < COUNT_OF(usual); i++) {
        if (strcmp(name, usual[i][LANGUAGE_EN]) == 0)
            return usual[i][language];
    }
    return name;
}

/* Each meter of the period may count in another. */
static void append_totals(struct buffer *out, const struct statement *statement)
{
    const struct series *series = &statement->series;
    for (size_t i = 0; i + 1 < series->meter_count; i++) {
        if (series->meters[i].energy != series->meters[i + 1].energy)
            buffer_format(out, "Q%u → ", series->meters[i].energy);
    }
    buffer_format(out, "Q%u", statement->system.energy);
}

static void add_system(struct sheet *sheet, struct buffer *text)
{
    static const char *const sources[][2] = {
        [SYSTEMS_CONFIGURED] = {"from the configuration", "по конфигурации"},
        [SYSTEMS_OF_METER] = {"the meter's own scheme", "по схеме прибора"},
        [SYSTEMS_ASSUMED] = {"assumed: pipes 1 and 2", "по умолчанию: трубопроводы 1 и 2"}};
    static const char *const reasons[TOTAL_REASONS][2] = {
        [TOTAL_USUAL] = {"", ""},
        [TOTAL_FITS_WATER] = {", and the total that fits their water",
                              "; счётчик тепла выбран по их расходу и температурам"},
        [TOTAL_COUNTS_ALONE] = {", and the only total that counts",
                                "; взят единственный работающий счётчик тепла"}};
    const struct statement *statement = sheet->statement;
    const struct heat_system *system = &statement->system;
    if (statement->source == SYSTEMS_CONFIGURED)
        buffer_format(text, "%s: ", system_title(system->name, sheet->language));
    append_totals(text, statement);
    buffer_format(text, ", %s %u", say(statement, "supply", "подача"), system->supply);
    if (system->back)
        buffer_format(text, ", %s %u", say(statement, "return", "обратка"), system->back);
    buffer_format(text, " (%s%s)", sources[statement->source][statement->request.language],
                  reasons[statement->series.total_reason][statement->request.language]);
    add_line(sheet, "System", "Система", text);
}

static void append_setting(struct buffer *out, const struct statement *statement, const char *pattern,
                           uint32_t pipe, const char *name, enum dimension dimension)
{
    const double number = setting_number(statement->settings, pattern, 0, pipe);
    if (!(number > 0))
        return;
    buffer_format(out, "%s%s ", out->size ? "; " : "", name);
    const size_t start = out->size;
    const char *unit = dimensions[dimension].base;
    buffer_format(out, "%.7g %s", number, say(statement, unit, unit_in_russian(unit)));
    char *point = strchr(out->data + start, '.');
    if (point)
        *point = *say(statement, ".", ",");
}

static void add_flow_meter(struct sheet *sheet, uint32_t pipe, struct buffer *text)
{
    const struct statement *statement = sheet->statement;
    append_setting(text, statement, "flow_{n}_diameter", pipe, say(statement, "DN", "Ду"), DIMENSION_LENGTH);
    append_setting(text, statement, "flow_{n}_min", pipe, "Gmin", DIMENSION_VOLUME_FLOW);
    append_setting(text, statement, "flow_{n}_max", pipe, "Gmax", DIMENSION_VOLUME_FLOW);
    const char *label =
        arena_format(&sheet->arena, "%s %u", say(statement, "Flow meter", "Расходомер"), pipe);
    add_line(sheet, label, label, text);
}

static void lay_out_head(struct sheet *sheet, struct buffer *text)
{
    const struct statement *statement = sheet->statement;
    add_parties(sheet, text);
    append_time(text, sheet, statement->total.start, true);
    buffer_text(text, " – ");
    append_time(text, sheet, statement->total.end, true);
    add_line(sheet, "Period", "Период", text);
    add_meter(sheet, text);
    add_system(sheet, text);
    add_flow_meter(sheet, statement->system.supply, text);
    add_flow_meter(sheet, statement->system.back, text);
    add_revision(sheet, text);
}

static void append_run(struct buffer *out, const struct sheet *sheet, struct row_run run)
{
    const struct interval *rows = sheet->statement->series.rows;
    const bool hourly = sheet->statement->request.hourly;
    append_time(out, sheet, rows[run.first].start, hourly);
    if (run.end - run.first == 1)
        return;
    buffer_text(out, " – ");
    append_time(out, sheet, hourly ? rows[run.end - 1].end : rows[run.end - 1].start, hourly);
}

static void add_finding(struct sheet *sheet, enum statement_finding finding, struct buffer *text)
{
    const struct statement *statement = sheet->statement;
    size_t runs = 0;
    for (struct row_run run = {0}; finding_next_run(statement, finding, &run) && ++runs;) {
        if (runs == 1)
            finding_explain(text, statement, finding, (struct row_run){0, statement->series.count});
        if (runs > MAX_LISTED_RUNS)
            continue;
        buffer_text(text, runs == 1 ? ". " : ", ");
        append_run(text, sheet, run);
    }
    if (runs > MAX_LISTED_RUNS)
        buffer_format(text, " %s %zu%s", say(statement, "and", "и ещё"), runs - MAX_LISTED_RUNS,
                      say(statement, " more", ""));
    if (runs > 0)
        sheet->findings[sheet->finding_count++] =
            (struct sheet_line){finding_letter(finding), arena_string(&sheet->arena, text->data)};
    buffer_clear(text);
}

void sheet_lay_out(struct sheet *sheet, const struct statement *statement)
{
    const char *responsible = statement->request.device->heat.statement.texts[HEAD_RESPONSIBLE];
    struct buffer text = {0};
    *sheet =
        (struct sheet){.statement = statement,
                       .language = statement->request.language,
                       .findings_title = say(statement, "Findings", "Замечания"),
                       .signatures = {{say(statement, "For the consumer", "Представитель потребителя"),
                                       responsible ? responsible : ""},
                                      {say(statement, "For the supplier", "Представитель поставщика"), ""}}};
    sheet->title = title_for_month(
        sheet, say(statement, "Heat statement", "Ведомость учёта тепловой энергии и теплоносителя"),
        statement->request.period == STATEMENT_DAYS ? TIME_UNKNOWN : statement->request.first);
    lay_out_head(sheet, &text);
    sheet_lay_out_tables(sheet);
    for (enum statement_finding finding = 0; finding < FINDINGS; finding++)
        add_finding(sheet, finding, &text);
    if (sheet->finding_count == 0)
        sheet->findings[sheet->finding_count++] = (struct sheet_line){"", say(statement, "None.", "Нет.")};
    buffer_free(&text);
}
